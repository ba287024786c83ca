package sim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admission"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Plan is what a seed draws before the run begins. Most limits are tiny, so that a short run crosses
// many windows, checkpoints and evictions.
type Plan struct {
	Seed           uint64
	Shape          cluster.Shape
	Mode           cluster.Mode
	Auto           bool // the cluster chooses its mode
	LocalCommit    bool
	Format         cluster.Format
	Sealed         bool
	RealSignatures bool
	SkipCodec      bool // honest frames travel without being encoded
	Audit          bool // check the rules as well as their results

	Shipped bool // the limits are the product's, but for the distance between checkpoints
	Entries bool // the application takes entries, and has deadlines
	OnDisk  bool // and keeps its state on disk

	Core      protocol.Limits
	Execution execution.Limits
	Journal   journal.Options
	Admission admission.Limits

	Clients, CallersPerClient int
	Think                     time.Duration // the mean pause between one caller's operations
	ReadShare                 float64
	Probes                    float64 // the chance of a read at each private replica after a commit or a new view

	PayloadBytes int // of each write; 0 draws small ones
	StateBytes   int // that the application adds to each snapshot

	LinkRate        float64       // between the clouds, in bytes a second each way; 0 is no limit
	Distance        time.Duration // between the clouds, one way
	ClientsInPublic bool          // they are beside the public cloud, and not the private one

	Latency, SyncTime, ExecuteTime time.Duration // means
	Loss, Duplication, Reordering  float64       // for each message, until the faults heal
	LateFrames                     bool          // a replica that restarts gets frames that were meant for its last run, or come from a wiped peer
	FaultGap                       time.Duration // the mean time between faults
	Faults                         []fault       // the kinds that this seed draws from
	Duration                       time.Duration // of the faulty part

	Liars       int           // in the first epoch
	Tactics     []tactic      // what they do
	LieChance   float64       // the share of chances that they take
	LiarDelay   time.Duration // how long they take, where they time what they say
	Twins       bool          // each runs on two machines
	LyingClient bool
	Rest        bool // after healing, wait for views to stop changing, and in the end lose an idle primary

	Trial Trial
}

// Quiet returns a plan without faults or workload, for a scenario to drive.
func Quiet(shape cluster.Shape, mode cluster.Mode) Plan {
	limits := protocol.DefaultLimits()
	limits.Window, limits.MarkInterval, limits.Pipeline, limits.DigestPage = 16, 8, 4, 8
	return Plan{
		Shape: shape, Mode: mode, Core: limits, Admission: admission.DefaultLimits(), Clients: 1,
		Execution: execution.Limits{CheckpointBytes: 32 << 10, SlotBytes: 1 << 10, Sessions: 16, ResultBytes: 1 << 20},
		Journal:   journal.Options{SegmentBytes: 16 << 10, ChunkBytes: 512, CacheBytes: 1 << 10},
		Latency:   time.Millisecond, SyncTime: time.Millisecond, ExecuteTime: 100 * time.Microsecond,
	}
}

// useShippedLimits replaces the tiny limits by those of the product.
func (p *Plan) useShippedLimits() {
	p.Core, p.Execution = protocol.DefaultLimits(), execution.DefaultLimits(64<<20)
	p.Shipped, p.Admission = true, admission.DefaultLimits()
	p.Journal = journal.Options{SegmentBytes: 256 << 10} // a segment is filled with zeros when it is made
}

// One seed in so many is a trial, and one in so many of the others has the shipped limits.
const trialShare, shippedShare = 8, 24

// Draw returns the plan of a seed.
func Draw(seed uint64) Plan {
	rng := rand.New(rand.NewPCG(seed, 0))
	shape, trial := drawShape(rng), rng.IntN(trialShare) == 0
	if trial {
		shape = drawTrialShape(rng)
	}
	p := Quiet(shape, pick(rng, shape.Modes()...))
	p.Seed, p.Audit, p.RealSignatures, p.SkipCodec = seed, true, rng.IntN(200) == 0, rng.IntN(8) > 0

	p.Sealed = shape.Private > 0 && rng.IntN(2) == 0

	p.Core.Window = pick[wire.Slot](rng, 4, 8, 16, 32)
	p.Core.MarkInterval = p.Core.Window / pick[wire.Slot](rng, 2, 2, 4)
	p.Core.Pipeline = pick[wire.Slot](rng, 1, 2, 4, 16)
	p.Core.DigestPage = pick[wire.Slot](rng, 3, 16, 256)
	p.Core.BatchBytes = pick(rng, 1, 600, 64<<10)
	p.Core.UnsyncedBytes = pick(rng, 2<<10, 1<<20, 1<<20)
	p.Core.Clients.Requests = pick(rng, 1, 4, 64, 64)
	p.Admission.Reads = pick(rng, 2, 64, 64)
	p.Core.Peer.Requests = pick(rng, 64, 512)
	p.Execution.CheckpointBytes = pick[uint64](rng, 4<<10, 12<<10, 24<<10, 64<<10)
	p.Execution.ResultBytes = pick(rng, 40, 1<<20, 1<<20, 1<<20)
	p.Journal.SegmentBytes = pick[int64](rng, 4<<10, 8<<10, 16<<10)

	p.Clients, p.CallersPerClient = 1+rng.IntN(3), 1+rng.IntN(3)
	p.Execution.Sessions = p.Clients + pick(rng, 0, 16, 16)
	p.Think = multiple(rng, time.Duration(p.Clients*p.CallersPerClient)*time.Millisecond, 15, 40, 100)
	p.ReadShare, p.Probes = pick(rng, 0.1, 0.5), pick(rng, 0, 0, 0.2)

	p.Latency = multiple(rng, time.Millisecond, 1, 5, 15)
	p.SyncTime = multiple(rng, time.Millisecond, 1, 5, 15)
	p.ExecuteTime = multiple(rng, time.Microsecond, 100, 100, 5000)
	p.Loss, p.Duplication, p.Reordering = pick(rng, 0, 0, 0.02, 0.15), pick(rng, 0, 0.05), pick(rng, 0, 0.02, 0.2)
	p.LateFrames = rng.IntN(3) == 0
	p.FaultGap = multiple(rng, time.Millisecond, 80, 200, 500)
	// Many short runs find more than a few long ones, but some faults need time to pile up.
	if p.Duration = multiple(rng, Timeout, 1, 2, 3); rng.IntN(32) == 0 {
		p.Duration = 10 * Timeout
	}
	// Leaving kinds out lets the others run deeper than they would in a mix of all.
	for _, f := range faults {
		if rng.IntN(2) == 0 {
			p.Faults = append(p.Faults, f)
		}
	}
	if p.LyingClient, p.Rest = rng.IntN(8) == 0, rng.IntN(12) == 0; p.LyingClient {
		p.Execution.Sessions++
	}
	p.Format = pick(rng, cluster.Format1, cluster.NewestFormat, cluster.NewestFormat)
	p.Distance, p.ClientsInPublic = multiple(rng, time.Millisecond, 0, 0, 0, 20), rng.IntN(2) == 0
	p.LiarDelay = multiple(rng, Timeout/100, 5, 20, 45, 80, 90, 90, 97, 190)
	if trial && rng.IntN(3) == 0 || rng.IntN(shippedShare) == 0 {
		p.useShippedLimits()
		p.Execution.CheckpointBytes = pick[uint64](rng, 40, 8192) * p.Execution.SlotBytes
		p.Journal.ChunkBytes = 128 << 10 // each snapshot takes a buffer of that size
		if !trial {
			p.PayloadBytes = pick(rng, 0, 256, 256, 8<<10)
		}
	}
	if p.drawLiars(rng); trial {
		p.drawTrial(rng)
	} else {
		p.drawApplication(rng)
	}
	p.drawLocalCommit(rng)
	return p
}

// drawLocalCommit comes last, and leaves most of the other modes' seeds as they are.
func (p *Plan) drawLocalCommit(rng *rand.Rand) {
	share := 6
	if p.Mode == cluster.Lion {
		share = 2
	}
	if p.Shape.CheckLocalCommit() == nil && !p.Auto && rng.IntN(share) == 0 {
		p.LocalCommit, p.Mode, p.Format = true, cluster.Lion, cluster.NewestFormat
	}
}

func multiple(rng *rand.Rand, unit time.Duration, counts ...int) time.Duration {
	return unit * time.Duration(pick(rng, counts...))
}

func inPeacock(p *Plan) bool { return p.Mode == cluster.Peacock }

func allPublic(p *Plan) bool { return p.Shape.Private == 0 }

// drawLiars keeps many coalitions to lies that cannot be proved, since a caught liar is passed over.
func (p *Plan) drawLiars(rng *rand.Rand) {
	if p.Shape.Byzantine == 0 || rng.IntN(8) == 0 {
		return
	}
	p.Liars = pick(rng, p.Shape.Byzantine, p.Shape.Byzantine, p.Shape.Byzantine, 1+rng.IntN(p.Shape.Byzantine))
	p.LieChance, p.Twins = pick(rng, 0.05, 0.3, 1), rng.IntN(6) == 0
	if p.Shape.Supports(cluster.Peacock) && rng.IntN(4) == 0 {
		p.Mode = cluster.Peacock // where a liar can be the primary
	}
	stealthy, rarity := rng.IntN(2) == 0, pick(rng, 3, 6, 12)
	for len(p.Tactics) == 0 {
		for _, t := range tactics {
			apt := t.suits != nil && t.suits(p) && rng.IntN(4) == 0
			if apt || rng.IntN(rarity) == 0 && (!stealthy || !t.blatant) {
				p.Tactics = append(p.Tactics, t)
			}
		}
	}
	rng.Shuffle(len(p.Tactics), func(i, j int) { p.Tactics[i], p.Tactics[j] = p.Tactics[j], p.Tactics[i] })
}

// drawShape favors small clusters, where a run is cheap and quorums are tight.
func drawShape(rng *rand.Rand) cluster.Shape {
	for {
		small := func() int { return pick(rng, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 3) }
		s := cluster.Shape{Crash: small(), Byzantine: small(), PublicCrash: pick(rng, 0, 0, 0, 0, 1), LionOnly: rng.IntN(12) == 0}
		s.Private = s.Crash + 1 + rng.IntN(s.Crash+1)*rng.IntN(2)
		if s.Crash == 0 && rng.IntN(3) > 0 {
			s.Private, s.LionOnly = 0, false
		}
		s.Public = max(3*s.Byzantine+2*(s.Crash+s.PublicCrash)+1-s.Private, s.Byzantine+s.PublicCrash)
		if s.Byzantine+s.PublicCrash > 0 && rng.IntN(8) > 0 {
			s.Public = max(s.Public, 3*s.Byzantine+2*s.PublicCrash+1) + pick(rng, 0, 0, 0, 1, 2)
		}
		if s.Validate() == nil && (s.Size() <= 6 || rng.IntN(1+(s.Size()-6)*(s.Size()-6)) == 0) {
			return s
		}
	}
}

func (p Plan) String() string {
	var names, lies []string
	for _, t := range p.Tactics {
		lies = append(lies, t.name)
	}
	if p.Twins {
		lies = append(lies, "twins")
	}
	if p.LyingClient {
		lies = append(lies, "a lying client")
	}
	if p.OnDisk {
		names = append(names, "an application on disk")
	} else if p.Entries {
		names = append(names, "an application with entries")
	}
	for _, f := range p.Faults {
		names = append(names, f.name)
	}
	s := p.Shape
	hardship := fmt.Sprintf("loss %.2f, %v of %q", p.Loss, p.Duration, names)
	if p.Trial != (Trial{}) {
		hardship = fmt.Sprintf("%v between the clouds, writes of %d bytes, a trial of %v", p.Distance, p.PayloadBytes, p.Trial)
	}
	mode := p.Mode.String()
	if p.LocalCommit {
		mode += " with local commit"
	}
	return fmt.Sprintf("seed %d: %d+%d replicas, c=%d m=%d k=%d, sealed %v, %v, window %d, marks every %d, %d clients, %s, %d liars with %q and a delay of %v",
		p.Seed, s.Private, s.Public, s.Crash, s.Byzantine, s.PublicCrash, p.Sealed, mode, p.Core.Window, p.Core.MarkInterval,
		p.Clients, hardship, p.Liars, lies, p.LiarDelay)
}
