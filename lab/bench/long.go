package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/lab/internal/load"
)

func runEndurance(b *bench) {
	b.once(onEcho(lion.name, lion, func(c *ours) error {
		run, err := c.startEmpty(manyCallers)
		if err != nil {
			return err
		}
		const samples = 40
		for done, next := 0, 0; done < b.endurance; {
			c.sleep(50 * time.Millisecond)
			s, err := run.Cut()
			if err != nil {
				return err
			}
			if done += int(s.Operations); done < min(next, b.endurance) {
				continue
			}
			next = done + b.endurance/samples
			resident, err := c.mostResident()
			if err != nil {
				return err
			}
			c.announce(c.at(empty.name, done), metrics{rssMiB: resident, diskMiB: c.largestFolder()})
		}
		return run.Stop()
	}))
}

func (c *ours) largestFolder() float64 {
	var most int64
	for id := range c.members {
		var total int64
		for _, size := range c.files(id) {
			total += size
		}
		most = max(most, total)
	}
	return mebibytes(most)
}

func renderEndurance(p *page) {
	points := p.points()
	total := points[len(points)-1].x
	p.heading(fmt.Sprintf("Memory and disk over %s empty operations", number(total)))
	chart := panel{title: "The largest replica", x: "million operations", y: "MiB"}
	var rows [][]string
	for _, c := range []column{{"resident memory", rssMiB}, {"data folder", diskMiB}} {
		l := line{name: c.title}
		var most [4]float64
		for _, at := range points {
			value, quarter := p.median(at, c.metric), min(int(4*at.x/total), 3)
			l.add(at.x/1e6, value)
			most[quarter] = max(most[quarter], value)
		}
		chart.lines = append(chart.lines, l)
		rows = append(rows, []string{c.title, number(most[0]), number(most[1]), number(most[2]), number(most[3])})
	}
	p.figure("endurance", "Memory and disk against operations", []panel{chart})
	p.table([]string{"most MiB in the", "first quarter", "second", "third", "last"}, rows)
}

const missedCheckpoints = "missed_checkpoints"

func runCatchUp(b *bench) {
	b.once(trial{oursName, func(f *fleet) error {
		shape := lion
		shape.spec.CheckpointBytes = 1 << 20 // the interval grows with the state, so a small start gives many
		c, err := f.initOurs(shape)
		if err != nil {
			return err
		}
		if err := c.startStock(); err != nil {
			return err
		}
		return c.catchUp(len(c.members) - 1)
	}})
}

func (c *ours) catchUp(away int) error {
	c.members[away].crash()
	clients, err := c.pool(1)
	if err != nil {
		return err
	}
	store := kv.NewClient(clients[0])
	missed, err := c.fill(store)
	if err != nil {
		return err
	}
	value := noise(smallValue)
	run, err := c.startLoad(checkpointCallers, func(ctx context.Context, caller int) error {
		_, err := store.Put(ctx, append(keyOf(caller), '+'), value)
		return err
	})
	if err != nil {
		return err
	}
	c.sleep(c.measure)
	if err := c.observe(c.at(undisturbed, c.catchUpMB), run, func() error { return c.lasting(c.measure) }); err != nil {
		return err
	}
	at := c.at("catching up", c.catchUpMB)
	if err := errors.Join(c.observe(at, run, func() error { return c.rejoin(away) }), run.Stop()); err != nil {
		return err
	}
	if err := c.until(transferTimeout, c.converged); err != nil {
		return err
	}
	c.announce(at, metrics{missedCheckpoints: float64(missed)})
	return nil
}

// fill writes the state, and returns how many checkpoints replica 0 was seen to take meanwhile.
func (c *ours) fill(store *kv.Client) (int, error) {
	value, seen := noise(16<<10), make(map[string]bool)
	const step = 256
	for first := 0; first*len(value) < c.catchUpMB*1e6; first += step {
		err := load.Each(c.ctx, step, step/2, func(ctx context.Context, n int) error {
			_, err := store.Put(ctx, keyOf(first+n), value)
			return err
		})
		if err != nil {
			return 0, err
		}
		for name := range c.files(0) {
			if strings.HasSuffix(name, ".snap") && !seen[name] {
				seen[name] = true
				c.say("checkpoint %d, with %d MB written", len(seen), (first+step)*len(value)/1e6)
			}
		}
	}
	return len(seen), nil
}

func (c *ours) converged(ctx context.Context) error {
	status, err := c.admin.Status(ctx)
	if err != nil {
		return err
	}
	for _, r := range status.Replicas {
		if first := status.Replicas[0]; !r.Up || r.Hash == "" || r.Executed != first.Executed || r.Hash != first.Hash {
			return fmt.Errorf("replica %d has hash %q at slot %d, and replica 0 has %q at slot %d", r.ID, r.Hash, r.Executed, first.Hash, first.Executed)
		}
	}
	return nil
}

func renderCatchUp(p *page) {
	p.heading(fmt.Sprintf("Catching up on %g MB under writes", p.results[0].x))
	p.listing("event", eventColumns...)
	for _, s := range p.results {
		if s.metric == missedCheckpoints {
			p.text(fmt.Sprintf("The replica was away for %g checkpoints or more, and ended at the same slot and hash as the other five.", s.value))
			return
		}
	}
	p.text("The replica did not end with the same hash as the others.")
}

const viewChanges = "view_changes"

func runSaturation(b *bench) {
	b.once(onEcho(lion.name, lion, func(c *ours) error {
		before, err := c.status()
		if err != nil {
			return err
		}
		run, err := c.startEmpty(saturatingCallers)
		if err != nil {
			return err
		}
		at := c.at(empty.name, saturatingCallers)
		var changes float64
		err = c.observe(at, run, func() error {
			for left := b.saturate; left > 0; left -= 10 * time.Second {
				c.sleep(min(left, 10*time.Second))
				now, err := c.status()
				if err != nil {
					return err
				}
				if now.View != before.View {
					changes, before = changes+1, now
				}
				c.say("view %d, %v to go", now.View, max(left-10*time.Second, 0))
			}
			return c.ctx.Err()
		})
		if err := errors.Join(err, run.Stop()); err != nil {
			return err
		}
		c.announce(at, metrics{viewChanges: changes})
		return nil
	}))
}

func renderSaturation(p *page) {
	p.heading("Saturating load from 4,096 callers")
	p.listing("mode", append([]column{{"view changes seen", viewChanges}}, eventColumns...)...)
}
