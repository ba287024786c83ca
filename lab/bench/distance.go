package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proxy"
)

const (
	autoName   = "auto"
	modeMetric = "mode" // 1 Lion, 2 Dog, 3 Peacock

	// The policy counts time in suspicion timeouts, and needs about 15 to notice and act.
	autoTimeout  = 250 * time.Millisecond
	autoSettling = 18 * autoTimeout
)

var sites = []cluster.Trust{cluster.Private, cluster.Public}

func beside(site cluster.Trust) string { return fmt.Sprintf("client beside the %v cloud", site) }

func runDistance(b *bench) {
	var fixed, auto []trial
	for _, site := range sites {
		for _, p := range modes {
			fixed = append(fixed, apart(p.name, p, site, func(c *ours, at point) error {
				return c.measureShared(at, b.point, 1, empty)
			}))
		}
		hasty := lion
		hasty.spec.Timeout = autoTimeout
		auto = append(auto, apart(autoName, hasty, site, (*ours).askAuto))
	}
	b.interleave(fixed...)
	b.once(auto...)
}

// apart is a trial whose clouds move further and further apart, with the client at one of them.
func apart(system string, p protocol, site cluster.Trust, step func(*ours, point) error) trial {
	return trial{system, func(f *fleet) error {
		c, err := f.initOurs(p)
		if err != nil {
			return err
		}
		c.link = new(proxy.Duplex)
		if err := c.separate(site); err != nil {
			return err
		}
		if err := c.startEcho(); err != nil {
			return err
		}
		if system == autoName {
			if err := c.until(startTimeout, c.admin.SetAutoMode); err != nil {
				return err
			}
		}
		for _, ms := range f.roundTrips {
			c.link.SetRoundTrip(time.Duration(ms) * time.Millisecond)
			if err := step(c, c.at(beside(site), ms)); err != nil {
				return err
			}
		}
		return nil
	}}
}

// routeTo leads across the link to a target in one cloud. The link's Out ends in the public one.
func routeTo(link *proxy.Duplex, cloud cluster.Trust, target string) proxy.Route {
	if cloud == cluster.Private {
		return link.Inward(target)
	}
	return link.Outward(target)
}

// across returns the address at which the other cloud reaches target.
func (f *fleet) across(home cluster.Trust, target string) (string, error) {
	p, err := proxy.Listen("127.0.0.1:0", proxy.Always(routeTo(f.link, home, target)))
	if err != nil {
		return "", err
	}
	f.atEnd(p.Close)
	return p.Addr(), nil
}

// separate rewrites each cluster file so that its holder reaches the other cloud across the fleet's link.
func (c *ours) separate(clientSite cluster.Trust) error {
	homes := map[string]cluster.Trust{c.clientDir: clientSite}
	detours := make(map[cluster.Trust][]string) // for those outside a cloud: pairs of an address and its proxy
	for _, r := range c.config.Replicas {
		detour, err := c.across(r.Trust, r.Address)
		if err != nil {
			return err
		}
		homes[c.folder(r.ID)] = r.Trust
		detours[r.Trust] = append(detours[r.Trust], strconv.Quote(r.Address), strconv.Quote(detour))
	}
	for folder, home := range homes {
		other := cluster.Private
		if home == cluster.Private {
			other = cluster.Public
		}
		path := filepath.Join(folder, "cluster.toml")
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		changed := strings.NewReplacer(detours[other]...).Replace(string(text))
		if changed == string(text) {
			return fmt.Errorf("found no address to replace in %s", path)
		}
		if err := os.WriteFile(path, []byte(changed), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// askAuto records the mode that the policy settles on under light load.
func (c *ours) askAuto(at point) error {
	clients, err := c.pool(1)
	if err != nil {
		return err
	}
	send := sending(empty, clients...)
	run, err := c.startLoad(1, func(ctx context.Context, caller int) error {
		c.sleep(20 * time.Millisecond)
		return send(ctx, caller)
	})
	if err != nil {
		return err
	}
	c.sleep(autoSettling)
	status, err := c.status()
	if err := errors.Join(err, run.Stop()); err != nil {
		return err
	}
	c.announce(at, metrics{modeMetric: float64(status.Mode)})
	return nil
}

func renderDistance(p *page) {
	p.heading("Distance between the clouds")
	var panels []panel
	var rows [][]string
	for _, site := range sites {
		chart := panel{title: beside(site), x: "round trip between the clouds, ms", y: "median latency, ms"}
		picks := line{name: "auto's pick", rings: true}
		for _, mode := range modes {
			l := line{name: mode.name}
			for _, at := range p.series(mode.name, beside(site)) {
				l.add(at.x, p.median(at, medianMS))
				if p.autoPick(at) == mode.name {
					picks.add(at.x, p.median(at, medianMS))
				}
			}
			chart.lines = append(chart.lines, l)
		}
		chart.lines = append(chart.lines, picks)
		panels = append(panels, chart)
		for _, at := range p.series(lion.name, beside(site)) {
			rows = append(rows, append([]string{site.String()}, p.distanceRow(at)...))
		}
	}
	p.figure("distance", "Each mode's latency against the distance between the clouds", panels)
	p.table([]string{"client's cloud", "round trip, ms", "Lion, ms", "Dog, ms", "Peacock, ms", "fastest", "auto picks"}, rows)
}

func (p *page) autoPick(at point) string {
	for _, mode := range modes {
		if p.median(point{autoName, at.setting, at.x}, modeMetric) == float64(mode.spec.Mode) {
			return mode.name
		}
	}
	return missing
}

func (p *page) distanceRow(at point) []string {
	row, fastest := []string{fmt.Sprint(at.x)}, at
	for _, mode := range modes {
		at.system = mode.name
		row = append(row, p.cell(at, medianMS))
		if p.median(at, medianMS) < p.median(fastest, medianMS) {
			fastest = at
		}
	}
	return append(row, fastest.system, p.autoPick(at))
}
