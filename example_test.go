package seemore_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/examples/ledger"
)

// Each replica's host runs this on its own folder from "seemore init prod".
func ExampleStartReplica() {
	replica, err := seemore.StartReplica("prod/replica-0", ledger.New(), seemore.ReplicaOptions{Logger: slog.Default()})
	if err != nil {
		log.Fatal(err)
	}
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	select {
	case <-interrupted.Done():
	case <-replica.Done():
	}
	if err := errors.Join(replica.Close(), replica.Err()); err != nil {
		log.Print(err)
	}
}

func ExampleClient_Apply() {
	client, err := seemore.Dial("prod/client")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = client.Close() }()

	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	switch result, err := client.Apply(ctx, []byte(`{"From": "bank", "To": "shop", "Cents": 250}`)); {
	case err == nil:
		fmt.Printf("executed once, with the result %q\n", result)
	case errors.Is(err, seemore.ErrNotExecuted):
		fmt.Println("safe to send again:", err)
	default:
		fmt.Println("read the state before sending it again:", err)
	}
}

func ExampleClient_SetMode() {
	admin, err := seemore.Dial("prod/admin")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = admin.Close() }()

	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if err := admin.SetMode(ctx, cluster.Dog); err != nil {
		log.Print(err)
	}
	if status, err := admin.Status(ctx); err == nil {
		fmt.Println(status.Mode, "under replica", status.Primary)
	}
}
