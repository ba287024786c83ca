package wire

import "github.com/seemore-smr/seemore/cluster"

// MaxBundlesInFlight is how far a client's sequence numbers may run ahead of its floor.
const MaxBundlesInFlight = 64

// Hello is a client's first message on a connection. It says where replies go.
type Hello struct{ Client ClientID }

func (m *Hello) fields(c *codec) { c.fixed(m.Client[:]) }

// Submit carries a client's own request.
type Submit struct{ Request []byte }

func (m *Submit) fields(c *codec) { c.bytes(&m.Request, MaxBatchBytes) }

// Outcome is what became of a request.
type Outcome uint8

// The outcomes of a request.
const (
	// OutcomeDone comes with the results of the bundle's first operations, at least one.
	// The others were not executed.
	OutcomeDone Outcome = iota + 1
	// OutcomeRegistered comes with the session id as its number.
	OutcomeRegistered
	// OutcomeStale refuses a registration that could be a replay. Its number is a slot to name next time.
	OutcomeStale
	// OutcomeExpired says that the session was evicted. An earlier try may have been executed.
	OutcomeExpired
	// OutcomeForgotten says that the bundle was executed and its results are no longer kept.
	OutcomeForgotten
	// OutcomeMalformed says that the bundle cannot be read, and nothing of it was executed.
	OutcomeMalformed
	// OutcomeNoQueries says that the application answers no queries.
	OutcomeNoQueries
)

// Reply answers a request. Honest replicas that execute the same slot give the same reply.
type Reply struct {
	Sequence uint64
	Outcome  Outcome
	Number   uint64
	Results  []byte
}

func (m *Reply) fields(c *codec) {
	u64(c, &m.Sequence)
	enum(c, &m.Outcome, OutcomeDone, OutcomeNoQueries)
	u64(c, &m.Number)
	c.bytes(&m.Results, MaxResultsBytes)
}

// Query asks a private replica to answer a bundle of queries without ordering it.
type Query struct {
	Sequence uint64
	Bundle   []byte
}

func (m *Query) fields(c *codec) {
	u64(c, &m.Sequence)
	c.bytes(&m.Bundle, MaxBodyBytes)
}

// Answer is the reply to a Query.
type Answer struct{ Reply }

// Notice tells a client which view the sender is in.
type Notice struct {
	View    View
	Mode    cluster.Mode
	Primary Replica
}

func (m *Notice) fields(c *codec) {
	m.View.fields(c)
	c.mode(&m.Mode)
	m.Primary.fields(c)
}
