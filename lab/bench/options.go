package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

type options struct {
	command  string
	selected []experiment

	out, doc, dir, profile, cluster string
	reportOnly                      bool
	systems                         *regexp.Regexp

	runs, linkMbit                               int
	measure, point, saturate                     time.Duration
	clients, callers, roundTrips                 numbers
	memoryMB, checkpointMB, catchUpMB, endurance int
}

// quickFlags are the defaults that -quick changes.
var quickFlags = map[string]string{
	"runs": "1", "measure": "1s", "point": "300ms", "saturate": "5s", "clients": "1,32", "callers": "64,1024",
	"round-trips": "0,40", "memory-mb": "20", "checkpoint-mb": "200", "catchup-mb": "50", "endurance": "1000000",
}

func (o *options) define(set *flag.FlagSet) {
	set.StringVar(&o.out, "out", "bench-results", "`folder` for CSV, plots and report.md; an experiment replaces only its own files")
	set.StringVar(&o.doc, "doc", "", "Markdown `file` whose marked parts get the tables, in place of report.md")
	set.StringVar(&o.dir, "dir", "", "`folder` on the disk to measure (default: the temporary folder)")
	set.StringVar(&o.profile, "profile", "", "write CPU profiles of replicas and load generator into this `folder`")
	set.StringVar(&o.cluster, "cluster", "", "measure the running cluster of this client `folder`, and start nothing")
	set.BoolVar(&o.reportOnly, "report", false, "measure nothing: redraw the report from the CSV in -out")
	set.Func("systems", "run only the systems whose names match this `regexp`, in any letter case", func(s string) (err error) {
		o.systems, err = regexp.Compile("(?i)" + s)
		return err
	})
	set.IntVar(&o.runs, "runs", 3, "interleaved runs, of which the median is reported")
	set.DurationVar(&o.measure, "measure", 1500*time.Millisecond, "length of one measurement outside the sweeps")
	set.DurationVar(&o.point, "point", 400*time.Millisecond, "length of one point in a sweep")
	set.DurationVar(&o.saturate, "saturate", 10*time.Minute, "length of the saturating load")
	o.clients, o.callers, o.roundTrips = numbers{1, 8, 32, 128}, numbers{16, 128, 512, 4096}, numbers{0, 5, 20, 40, 80}
	set.Var(&o.clients, "clients", "a sweep's `counts` of independent clients")
	set.Var(&o.callers, "callers", "a sweep's `counts` of callers on one client")
	set.Var(&o.roundTrips, "round-trips", "round trips between the clouds, in `milliseconds`")
	set.IntVar(&o.linkMbit, "link-mbit", 1000, "rate of the link in the wan experiment, in each direction")
	set.IntVar(&o.memoryMB, "memory-mb", 100, "data in the memory experiment")
	set.IntVar(&o.checkpointMB, "checkpoint-mb", 1000, "state in the checkpoint and sealed experiments")
	set.IntVar(&o.catchUpMB, "catchup-mb", 500, "state in the catchup experiment")
	set.IntVar(&o.endurance, "endurance", 10_000_000, "operations in the endurance experiment")
}

func parseOptions(args []string, help io.Writer) (*options, error) {
	o := &options{command: commandLine(args)}
	set := flag.NewFlagSet("bench", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	o.define(set)
	quick := set.Bool("quick", false, "one short run with small states: a check, not a result")
	var names []string
	for ; ; args = set.Args()[1:] {
		if err := set.Parse(args); err != nil {
			if errors.Is(err, flag.ErrHelp) {
				printHelp(set, help)
			}
			return nil, err
		}
		if set.NArg() == 0 {
			break
		}
		names = append(names, strings.ToLower(set.Arg(0)))
	}
	given := make(map[string]bool)
	set.Visit(func(f *flag.Flag) { given[f.Name] = true })
	for name, value := range quickFlags {
		if *quick && !given[name] {
			if err := set.Set(name, value); err != nil {
				return nil, err
			}
		}
	}
	return o, errors.Join(o.check(), o.choose(names))
}

func (o *options) check() error {
	switch {
	case min(o.runs, o.linkMbit, o.memoryMB, o.checkpointMB, o.catchUpMB, o.endurance, o.clients[0], o.callers[0]) < 1:
		return errors.New("runs, sizes and counts must be at least 1")
	case min(o.measure, o.point, o.saturate) <= 0:
		return errors.New("durations must be above zero")
	}
	return nil
}

func (o *options) choose(names []string) error {
	switch remote := slices.Contains(names, remoteName); {
	case o.reportOnly:
		return nil
	case o.cluster != "" && len(names) == 0:
		names = []string{remoteName}
	case remote != (o.cluster != ""):
		return errors.New("-cluster and the experiment remote go together")
	case len(names) == 0:
		names = []string{headline, paper, long}
	}
	for _, name := range names {
		before := len(o.selected)
		for _, e := range experiments {
			if name == e.name || name != "" && name == e.group {
				o.selected = append(o.selected, e)
			}
		}
		if len(o.selected) == before {
			return fmt.Errorf("no experiment or group is called %q", name)
		}
	}
	return nil
}

func printHelp(set *flag.FlagSet, w io.Writer) {
	fmt.Fprint(w, "Usage: go run ./bench [flags] [experiment or group]...\n\nWith none named, all three groups run.\n\n")
	for _, e := range experiments {
		fmt.Fprintf(w, "  %-9s %-11s %s\n", e.group, e.name, e.about)
	}
	fmt.Fprintln(w)
	set.SetOutput(w)
	set.PrintDefaults()
}

var plainWord = regexp.MustCompile(`^[\w./,=:-]+$`)

func commandLine(args []string) string {
	line := "go run ./bench"
	for _, arg := range args {
		if !plainWord.MatchString(arg) {
			arg = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		}
		line += " " + arg
	}
	return line
}

// numbers is a flag's ascending list.
type numbers []int

func (n *numbers) String() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint([]int(*n)), "[]"), " ", ",")
}

func (n *numbers) Set(text string) error {
	*n = nil
	for field := range strings.SplitSeq(text, ",") {
		value, err := strconv.ParseUint(strings.TrimSpace(field), 10, 16)
		if err != nil {
			return fmt.Errorf("%q is not a number from 0 to 65535", field)
		}
		*n = append(*n, int(value))
	}
	slices.Sort(*n)
	return nil
}
