package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
)

const (
	defaultBasePort = 7400
	// portsPerHost is the range that a local cluster may use from its base port.
	// A larger cluster goes on at 127.0.0.2.
	portsPerHost = 50
)

// specFlags are the flags of init and dev that describe a new cluster.
type specFlags struct {
	spec            cluster.Spec
	mode            string
	private, public cloudFlag
	basePort        int
}

func (f *specFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.spec.Crash, "crash", 1, "private replicas that may crash (c)")
	flags.IntVar(&f.spec.Byzantine, "byzantine", 1, "public replicas that may lie (m)")
	flags.IntVar(&f.spec.PublicCrash, "public-crash", 0, "public replicas that may crash, besides the liars (k)")
	flags.Var(&f.private, "private", "private replicas (default 2c)")
	flags.Var(&f.public, "public", "public replicas (default: the fewest that the bounds allow)")
	flags.IntVar(&f.basePort, "base-port", defaultBasePort, "first port on 127.0.0.1, for replicas without an address")
	flags.StringVar(&f.mode, "mode", "", "first mode: lion, dog or peacock (default lion, or peacock without private replicas)")
	flags.BoolVar(&f.spec.Sealed, "sealed", false, "give public replicas only ciphertext")
	flags.BoolVar(&f.spec.LocalCommit, "local-commit", false, localCommitHelp)
	flags.BoolVar(&f.spec.LionOnly, "lion-only", false, "give up dog and peacock, so that any quorum can change the view")
	flags.DurationVar(&f.spec.Timeout, "suspicion-timeout", time.Second, "how long a primary may be silent before it is replaced")
	flags.Int64Var(&f.spec.CheckpointBytes, "checkpoint-bytes", 64<<20, "least log between two checkpoints")
	_ = cmd.RegisterFlagCompletionFunc("mode", // fails only for an unknown flag
		cobra.FixedCompletions([]string{"lion", "dog", "peacock"}, cobra.ShellCompDirectiveNoFileComp))
}

// resolve fills in what the flags leave open.
func (f *specFlags) resolve() (cluster.Spec, error) {
	spec := f.spec
	if f.mode != "" {
		if err := spec.Mode.UnmarshalText([]byte(f.mode)); err != nil {
			return spec, usageError{err}
		}
	}
	if spec.Timeout <= 0 || spec.CheckpointBytes <= 0 {
		return spec, usagef("--suspicion-timeout and --checkpoint-bytes must be above zero")
	}
	for _, n := range []int{spec.Crash, spec.Byzantine, spec.PublicCrash} {
		if n < 0 || n > cluster.MaxReplicas {
			return spec, usagef("a number of failures must be from 0 to %d, not %d", cluster.MaxReplicas, n)
		}
	}
	shape := f.shape(spec.Mode)
	if err := shape.Validate(); err != nil {
		return spec, err
	}
	if err := f.checkPlaced(shape); err != nil {
		return spec, err
	}
	local := shape.Size() - len(f.private.addresses) - len(f.public.addresses)
	if highest := 1<<16 - min(local, portsPerHost); f.basePort < 1 || f.basePort > highest {
		return spec, usagef("--base-port must be from 1 to %d", highest)
	}
	next := 0
	place := func(cloud cloudFlag, n int) []string {
		addresses := cloud.addresses
		for ; len(addresses) < n; next++ {
			addresses = append(addresses, f.localAddress(next))
		}
		return addresses
	}
	spec.Private = place(f.private, shape.Private)
	spec.Public = place(f.public, shape.Public)
	return spec, nil
}

// checkPlaced refuses to put one cloud on loopback when the other is on real hosts, which would
// each look for it on themselves.
func (f *specFlags) checkPlaced(shape cluster.Shape) error {
	const message = "--%s names other hosts, which cannot reach %s replicas on 127.0.0.1: give --%[2]s with %d addresses too"
	switch {
	case shape.Public > len(f.public.addresses) && slices.ContainsFunc(f.private.addresses, isRemote):
		return usagef(message, "private", "public", shape.Public)
	case shape.Private > len(f.private.addresses) && slices.ContainsFunc(f.public.addresses, isRemote):
		return usagef(message, "public", "private", shape.Private)
	}
	return nil
}

func (f *specFlags) shape(mode cluster.Mode) cluster.Shape {
	s := cluster.Shape{
		Private: f.private.count, Public: f.public.count, LionOnly: f.spec.LionOnly,
		Crash: f.spec.Crash, Byzantine: f.spec.Byzantine, PublicCrash: f.spec.PublicCrash,
	}
	if !f.private.given {
		s.Private = 2 * s.Crash
		noPublicFaults := s.Byzantine+s.PublicCrash == 0
		needsPrimary := mode == cluster.Lion || mode == cluster.Dog || s.LionOnly || mode == 0 && noPublicFaults
		if s.Crash == 0 && needsPrimary || f.public.given && s.Public == 0 {
			s.Private++
		}
	}
	if !f.public.given {
		s.Public = s.Nearest().Public
		if mode == cluster.Dog || mode == cluster.Peacock {
			s.Public = max(s.Public, s.Proxies())
		}
	}
	return s
}

// contradiction names a given flag that an existing cluster was not made with.
func (f *specFlags) contradiction(cmd *cobra.Command, cfg cluster.Config) string {
	shape := cfg.Shape()
	var addresses []string
	for _, r := range cfg.Replicas {
		addresses = append(addresses, r.Address)
	}
	agrees := map[string]bool{
		"crash":             f.spec.Crash == cfg.Crash,
		"byzantine":         f.spec.Byzantine == cfg.Byzantine,
		"public-crash":      f.spec.PublicCrash == cfg.PublicCrash,
		"private":           f.private.matches(addresses[:shape.Private]),
		"public":            f.public.matches(addresses[shape.Private:]),
		"base-port":         f.localAddress(0) == addresses[min(len(f.private.addresses), len(addresses)-1)] || len(f.public.addresses) > 0,
		"mode":              strings.EqualFold(f.mode, cfg.Mode.String()),
		"sealed":            f.spec.Sealed == cfg.Sealed,
		"local-commit":      f.spec.LocalCommit == cfg.LocalCommit,
		"lion-only":         f.spec.LionOnly == cfg.LionOnly,
		"suspicion-timeout": f.spec.Timeout == cfg.Timeout,
		"checkpoint-bytes":  f.spec.CheckpointBytes == cfg.CheckpointBytes,
	}
	for _, name := range slices.Sorted(maps.Keys(agrees)) {
		if cmd.Flags().Changed(name) && !agrees[name] {
			return name
		}
	}
	return ""
}

func (f *specFlags) localAddress(i int) string {
	return fmt.Sprintf("127.0.0.%d:%d", 1+i/portsPerHost, f.basePort+i%portsPerHost)
}

// cloudFlag is a number of replicas, or their addresses.
type cloudFlag struct {
	given     bool
	count     int
	addresses []string
}

func (c *cloudFlag) matches(addresses []string) bool {
	return c.count == len(addresses) && (c.addresses == nil || slices.Equal(c.addresses, addresses))
}

func (c *cloudFlag) Type() string { return "COUNT|ADDR,..." }

func (c *cloudFlag) String() string {
	if !c.given {
		return ""
	}
	return strconv.Itoa(c.count)
}

// Set adds to the addresses of an earlier use of the flag.
func (c *cloudFlag) Set(value string) error {
	c.given = true
	if n, err := strconv.Atoi(strings.TrimSpace(value)); err == nil && n >= 0 && c.addresses == nil {
		c.count = n
		return nil
	}
	if !strings.Contains(value, ":") {
		return errors.New("want either a count or host:port addresses")
	}
	c.addresses = append(c.addresses, strings.FieldsFunc(value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })...)
	c.count = len(c.addresses)
	return nil
}
