// Faults builds the seemore binary, runs a cluster of it on loopback, breaks it in seeded ways
// under load, and checks that nothing is lost. It needs Linux. docs/internals/faults.md has the details.
//
//	go run ./faults [flags] [-- flags for seemore init]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/seemore-smr/seemore/internal/proctest"
)

// options are what all forms of the program are told.
type options struct {
	binary    string
	dir       string // for clusters, logs and histories
	initFlags []string
	out       io.Writer

	seed     uint64
	duration time.Duration
	rounds   int
	faults   string
	hold     time.Duration
	pace     time.Duration
	etcd     bool

	window, outage time.Duration
	only           string
}

func main() {
	o := options{out: os.Stdout}
	flag.Uint64Var(&o.seed, "seed", rand.Uint64N(1e9), "seed of the faults and the load (default: random)")
	flag.DurationVar(&o.duration, "duration", 2*time.Minute, "start no round after this long")
	flag.IntVar(&o.rounds, "rounds", 0, "stop after this many rounds, if that is sooner")
	flag.StringVar(&o.faults, "faults", "", "only these `kinds`, separated by commas: "+faultNames())
	flag.DurationVar(&o.hold, "hold", 3*time.Second, "how long a fault lasts, on average")
	flag.DurationVar(&o.pace, "pace", 350*time.Millisecond, "each caller's average pause between calls")
	flag.BoolVar(&o.etcd, "etcd", true, "add etcd's clients, if there are private replicas")
	flag.StringVar(&o.binary, "binary", "", "run this seemore `program` instead of building one")
	flag.DurationVar(&o.window, "window", 5*time.Second, "with -flood, the length of each measurement")
	flag.DurationVar(&o.outage, "outage", time.Minute, "with -progress, how long the link is cut under a steady load")
	flag.StringVar(&o.only, "only", "", "with -flood or -progress, only the rows whose name has this `text`")
	demo := flag.Bool("demo", false, "tell a short story: a replica is hijacked, the primary dies, nothing is lost")
	flood := flag.Bool("flood", false, "measure floods from a public replica, and try the limits")
	progress := flag.Bool("progress", false, "measure catch-up and service on thin links and slow disks")
	keep := flag.Bool("keep", false, "keep the folders and logs of a run that passes, too")
	flag.Parse()
	o.initFlags = flag.Args()

	form := runFaults
	switch {
	case *demo:
		form = runDemo
	case *flood:
		form = runFloods
	case *progress:
		form = runProgressChecks
	default:
		runtime.GOMAXPROCS(1) // the proxies pass many small frames, and waking threads for each costs more than they do
	}
	if err := execute(form, o, *keep); err != nil {
		fmt.Fprintln(os.Stderr, "FAIL:", err)
		os.Exit(1)
	}
}

func execute(form func(context.Context, options) error, o options, keep bool) (err error) {
	if runtime.GOOS != "linux" {
		return errors.New("the fault runner needs Linux")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if o.dir, err = os.MkdirTemp("", "seemore-faults-"); err != nil {
		return err
	}
	if o.binary == "" {
		fmt.Fprintln(o.out, "Building seemore.")
		if o.binary, err = proctest.Build(ctx, o.dir); err != nil {
			return errors.Join(err, os.RemoveAll(o.dir))
		}
	}
	if err := form(ctx, o); err != nil {
		return fmt.Errorf("%w\nThe folders and logs are in %s", err, o.dir)
	}
	if keep {
		fmt.Fprintln(o.out, "The folders and logs are in", o.dir)
		return nil
	}
	return os.RemoveAll(o.dir)
}
