package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/lab/internal/load"
)

const remoteKeys = 256

var remoteVerbs = []string{"puts", "gets"}

// runRemote uses keys under a random prefix, so that it overwrites nothing, and deletes them at the end.
func runRemote(b *bench) {
	b.interleave(trial{oursName, func(f *fleet) error {
		c := &ours{fleet: f, clientDir: b.cluster}
		clients, err := c.pool(1)
		if err != nil {
			return err
		}
		prefix, value, store := noise(8), noise(smallValue), kv.NewClient(clients[0])
		key := func(n int) []byte { return fmt.Appendf(nil, "seemore-bench/%x/%d", prefix, n%remoteKeys) }
		ctx, cancel := context.WithTimeout(c.ctx, startTimeout)
		defer cancel()
		err = load.Each(ctx, remoteKeys, remoteKeys, func(ctx context.Context, n int) error {
			_, err := store.Put(ctx, key(n), value)
			return err
		})
		if err == nil {
			err = c.ladder(func(style string, callers int, clients []*seemore.Client) error {
				return c.putAndGet(style, callers, clients, key)
			})
		}
		// Also after Ctrl-C.
		ctx, cancel = context.WithTimeout(context.WithoutCancel(c.ctx), startTimeout/3)
		defer cancel()
		return errors.Join(err, load.Each(ctx, remoteKeys, remoteKeys, func(ctx context.Context, n int) error {
			_, err := store.Delete(ctx, key(n))
			return err
		}))
	}})
}

func (c *ours) putAndGet(style string, callers int, clients []*seemore.Client, key func(int) []byte) error {
	value := noise(smallValue)
	store := func(caller int) *kv.Client { return kv.NewClient(clients[caller%len(clients)]) }
	ops := []load.Op{
		func(ctx context.Context, caller int) error {
			_, err := store(caller).Put(ctx, key(caller), value)
			return err
		},
		func(ctx context.Context, caller int) error {
			_, found, err := store(caller).Get(ctx, key(caller))
			if err == nil && !found {
				return fmt.Errorf("%s is gone", key(caller))
			}
			return err
		},
	}
	for i, op := range ops {
		if err := c.measureOp(c.at(remoteVerbs[i]+", "+style, callers), c.measure, callers, op); err != nil {
			return err
		}
	}
	return nil
}

func renderRemote(p *page) {
	p.heading("A running cluster")
	var panels []panel
	var rows [][]string
	for _, style := range styles {
		chart := latencyPanel(style)
		for _, verb := range remoteVerbs {
			setting := verb + ", " + style
			chart.lines = append(chart.lines, p.curve(verb, oursName, setting))
			for _, at := range p.series(oursName, setting) {
				rows = append(rows, []string{setting, fmt.Sprint(at.x), p.spread(at, perSecond), p.cell(at, medianMS), p.cell(at, p99MS)})
			}
		}
		panels = append(panels, chart)
	}
	p.figure("remote", "Latency against throughput", panels)
	p.table([]string{"load", "callers", "ops/s", "median, ms", "p99, ms"}, rows)
}
