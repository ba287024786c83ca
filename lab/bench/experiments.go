package main

// An experiment records samples, and draws its own part of the report from them.
type experiment struct {
	name, group, about string
	run                func(*bench)
	render             func(*page)
}

// The groups of experiments.
const (
	headline = "headline"
	paper    = "paper"
	long     = "long"
)

const remoteName = "remote"

var experiments = []experiment{
	{"wan", headline, "puts and gets with 40 ms between the clouds, beside two shapes of etcd", runWAN, renderWAN},
	{"etcd", headline, "puts and gets on one site, beside etcd", runEtcd, renderEtcd},
	{"library", headline, "256-byte and empty operations, beside hashicorp/raft and our Paxos and PBFT", runLibrary, renderLibrary},
	{"clients", headline, "many clients with one caller each, in each mode and baseline", runClients, renderClients},
	{"failover", headline, "the time without writes after kill -9, beside etcd", runFailover, renderFailover},
	{"switch", headline, "the time without writes in a mode switch and a hand-over", runSwitch, renderSwitch},
	{"change", headline, "the time without writes in a change of membership, with a small and a large state", runChange, renderChange},
	{"memory", headline, "resident memory, idle and on the same data as etcd", runMemory, renderMemory},
	{"checkpoint", headline, "latency while a large state is checkpointed and sent", runCheckpoint, renderCheckpoint},
	{"sealed", headline, "a sealed public replica's peak memory while it takes in a large state", runSealed, renderSealed},
	{"faults", paper, "throughput against latency: six protocols at four (c, m)", runFaults, renderFaults},
	{"payloads", paper, "the same with 4 KiB replies (0/4) and requests (4/0)", runPayloads, renderPayloads},
	{"timeline", paper, "a primary's failure just before a checkpoint", runTimeline, renderTimeline},
	{"distance", paper, "latency against the distance between the clouds, and what auto picks", runDistance, renderDistance},
	{"endurance", long, "memory and disk over millions of operations", runEndurance, renderEndurance},
	{"catchup", long, "a replica that was away catches up under writes", runCatchUp, renderCatchUp},
	{"coldstart", long, "a start of all replicas with a large store, beside the first release", runColdStart, renderColdStart},
	{"saturation", long, "view changes under saturating load", runSaturation, renderSaturation},
	{remoteName, "", "puts and gets on the running cluster that -cluster names", runRemote, renderRemote},
}
