package ledger_test

import (
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/examples/ledger"
	"github.com/seemore-smr/seemore/seemoretest"
)

func TestTransfersSurviveCrashes(t *testing.T) {
	c := seemoretest.Start(t, func(int) seemore.StateMachine { return ledger.New() }, seemoretest.Options{})
	ctx, client := t.Context(), c.Client()

	for i := range 50 {
		if i == 25 {
			c.Crash(0) // the primary
			c.Crash(5)
		}
		if err := ledger.Pay(ctx, client, ledger.Transfer{From: "bank", To: "shop", Cents: 10}); err != nil {
			t.Fatal(err)
		}
	}
	for _, bad := range []ledger.Transfer{{From: "shop", To: "bank", Cents: 501}, {From: "shop", To: "bank", Cents: -1}} {
		if err := ledger.Pay(ctx, client, bad); err == nil {
			t.Errorf("%+v was not refused", bad)
		}
	}
	if balance, err := client.Query(ctx, []byte("shop")); err != nil || string(balance) != "500" {
		t.Fatalf("the balance is %s, %v; want 500", balance, err)
	}

	c.Restart(0)
	c.Restart(5)
	c.CheckConverged()
}
