package main

import (
	"context"
	"fmt"
	"math"
	"net"
	"slices"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proxy"
	"github.com/seemore-smr/seemore/lab/internal/load"
	"github.com/seemore-smr/seemore/lab/internal/sockets"
)

const (
	wanRoundTrip = 40 * time.Millisecond
	// atHome is how many members of each system are beside the callers.
	atHome = 2

	etcdOneAway   = "etcd, 2 at home + 1 away"
	etcdThreeAway = "etcd, 2 at home + 3 away"
	oursLocal     = "SeeMoRe with local commit"

	linkBytes = "link_bytes_per_op" // in both directions
	linkMbit  = "link_mbit"
	linkCut   = "link cut"
	// These are 1 if a call is answered while the link is cut, and else 0.
	getsGoOn, putsGoOn = "gets_go_on", "puts_go_on"
)

var oneGet = call{gets.name, 1, getting}

func runWAN(b *bench) {
	on := func(system string, members int, start func(*api) error) trial {
		return onAPI(system, members, func(a *api) error {
			a.link = new(proxy.Duplex)
			a.link.SetRoundTrip(wanRoundTrip)
			a.link.SetRate(proxy.Rate(a.linkMbit) * proxy.Mbit)
			return start(a)
		}, (*api).measureWAN)
	}
	local := lion
	local.spec.LocalCommit = true
	b.interleave(
		on(etcdOneAway, atHome+1, (*api).startEtcd),
		on(etcdThreeAway, atHome+3, (*api).startEtcd),
		on(oursName, atHome, func(a *api) error { return a.startOurs(lion) }),
		on(oursLocal, atHome, func(a *api) error { return a.startOurs(local) }),
	)
}

func (a *api) measureWAN() error {
	if err := a.leadFromHome(); err != nil {
		return err
	}
	kv, err := a.keyValues(a.leader)
	if err != nil {
		return err
	}
	for _, c := range []call{onePut, oneGet, smallPuts} {
		length := a.measure
		if c.callers == 1 {
			length /= 2
		}
		if err := a.measureOp(c.on(a.system), length, c.callers, c.op(kv)); err != nil {
			return err
		}
	}
	a.link.Cut()
	a.sleep(2 * wanRoundTrip) // what was on its way has arrived
	var get, put float64
	var both sync.WaitGroup
	both.Go(func() { get = a.answers(getting(kv)) })
	both.Go(func() { put = a.answers(putting(smallValue)(kv)) })
	both.Wait()
	a.announce(a.at(linkCut, 1), metrics{getsGoOn: get, putsGoOn: put, linkMbit: float64(a.linkMbit)})
	return nil
}

func (f *fleet) answers(op load.Op) float64 {
	ctx, cancel := context.WithTimeout(f.ctx, time.Second)
	defer cancel()
	if op(ctx, 0) != nil {
		return 0
	}
	return 1
}

// leadFromHome moves etcd's leader to the callers, which is its best case. Ours is there already.
func (a *api) leadFromHome() error {
	return a.until(startTimeout, func(ctx context.Context) error {
		if a.leader < atHome {
			return nil
		}
		home, err := a.connect(0)
		if err != nil {
			return err
		}
		leader, err := a.connect(a.leader)
		if err != nil {
			return err
		}
		status, err := pb.NewMaintenanceClient(home).Status(ctx, &pb.StatusRequest{})
		if err != nil {
			return err
		}
		if _, err = pb.NewMaintenanceClient(leader).MoveLeader(ctx, &pb.MoveLeaderRequest{TargetID: status.Header.MemberId}); err == nil {
			a.leader = 0
		}
		return err
	})
}

func siteOf(member int) cluster.Trust {
	if member < atHome {
		return cluster.Private
	}
	return cluster.Public
}

// frontEtcdPeer opens the address at which the other site reaches one of etcd's members.
//
// All members know a peer by the same URLs, so they cannot be given a proxy's address by site, as
// our replicas are. Each therefore advertises two: this one, which etcd tries first, and its own.
// The proxy hangs up on members of its own site. They turn to the second URL, so that at home no
// proxy slows etcd. started must be closed once all members run.
func (a *api) frontEtcdPeer(peer int, front, target string, started <-chan struct{}) error {
	p, err := proxy.Listen(front, func(conn net.Conn) proxy.Route {
		<-started
		socket, err := sockets.FarEnd(conn)
		if err != nil {
			a.say("cannot tell who dials %s: %v", front, err)
		}
		from := slices.IndexFunc(a.members, func(m *member) bool { return sockets.Holds(m.PID(), socket) })
		if from < 0 || siteOf(from) == siteOf(peer) {
			return proxy.Route{}
		}
		return routeTo(a.link, siteOf(peer), target)
	})
	if err == nil {
		a.atEnd(p.Close)
	}
	return err
}

func renderWAN(p *page) {
	survives := map[string]string{etcdOneAway: "one crash", etcdThreeAway: "two crashes", oursName: "a crash and a liar", oursLocal: "a crash and a liar, or the public cloud"}
	writtenBytes := float64(len(keyOf(0)) + smallValue)
	var rows [][]string
	mbit := math.NaN()
	for _, at := range p.points() {
		if at.setting != linkCut {
			continue
		}
		mbit = p.median(at, linkMbit)
		loaded := smallPuts.on(at.system)
		rows = append(rows, []string{
			at.system, p.spread(oneGet.on(at.system), medianMS), p.spread(onePut.on(at.system), medianMS), p.spread(loaded, perSecond),
			number(p.median(loaded, linkBytes) / writtenBytes), p.whatGoesOn(at), survives[at.system],
		})
	}
	p.heading(fmt.Sprintf("Across a link of %v and %s Mbit/s", wanRoundTrip, number(mbit)))
	p.table([]string{"system", "one caller's get, ms", "one caller's put, ms", "puts a second, 512 callers", "bytes on the link for a byte written", "with the link cut", "survives"}, rows)
}

// whatGoesOn tells the worst of the runs.
func (p *page) whatGoesOn(at point) string {
	switch gets, puts := slices.Min(p.values(at, getsGoOn)) > 0, slices.Min(p.values(at, putsGoOn)) > 0; {
	case gets && puts:
		return "goes on"
	case gets:
		return "gets go on"
	case puts:
		return "puts go on"
	}
	return "stops"
}
