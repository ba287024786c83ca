package wire

import (
	"math"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

// MaxFindings bounds the evidence in a report.
const MaxFindings = 1024

// StatusAsk asks a replica where it stands.
type StatusAsk struct{ Sequence uint64 }

func (m *StatusAsk) fields(c *codec) { u64(c, &m.Sequence) }

// StatusReport answers a StatusAsk. From a public replica, all of it may be lies.
type StatusReport struct {
	Sequence uint64
	// View is the latest that the sender has installed. Before the first it is NoView, the
	// policy is the membership's, and Primary means nothing.
	View    View
	Policy  Policy
	Primary Replica

	Executed   Point
	Checkpoint Slot // the latest that others agree with
	CatchingUp bool // by snapshot
	Reaches    Set
	Alarm      string
	Findings   []Finding
}

func (m *StatusReport) fields(c *codec) {
	u64(c, &m.Sequence)
	m.View.fields(c)
	m.Policy.fields(c)
	m.Primary.fields(c)
	m.Executed.fields(c)
	m.Checkpoint.fields(c)
	c.flag(&m.CatchingUp)
	m.Reaches.fields(c)
	c.text(&m.Alarm, MaxReasonBytes)
	list(c, &m.Findings, MaxFindings, (*Finding).fields)
}

// Finding is one piece of evidence against a public replica.
type Finding struct {
	Culprit int // its id, not its position
	Offence string
	View    View
	Slot    Slot
}

func (f *Finding) fields(c *codec) {
	const maxOffenceBytes = 64
	c.count(&f.Culprit, math.MaxInt32)
	c.text(&f.Offence, maxOffenceBytes)
	f.View.fields(c)
	f.Slot.fields(c)
}

// Switch is an operator's order to a private replica. With Auto, Mode is ignored.
type Switch struct {
	Sequence uint64
	Mode     cluster.Mode
	Auto     bool
}

func (m *Switch) fields(c *codec) {
	u64(c, &m.Sequence)
	c.mode(&m.Mode)
	c.flag(&m.Auto)
}

// Switched answers a Switch. Without a refusal, a commit quorum is in a view that carries the order.
type Switched struct {
	Sequence uint64
	Refusal  string
	Final    bool // asking again would not help
	Begun    bool // the replica had acted on the order, which may still come into force
}

func (m *Switched) fields(c *codec) {
	u64(c, &m.Sequence)
	c.text(&m.Refusal, MaxReasonBytes)
	c.flag(&m.Final)
	c.flag(&m.Begun)
}

// ExtendedStatusAsk is a StatusAsk for a replica whose hello names version 2 or later.
type ExtendedStatusAsk struct{ StatusAsk }

// ExtendedStatusReport answers an ExtendedStatusAsk.
type ExtendedStatusReport struct {
	StatusReport
	Extension StatusExtension
}

func (m *ExtendedStatusReport) fields(c *codec) {
	m.StatusReport.fields(c)
	m.Extension.fields(c)
}

// StatusExtension is what the first release did not report.
type StatusExtension struct {
	Release     string
	Application string // its name
	// Format is the one in force, and Newest the last that the release knows.
	Format, Newest cluster.Format
	Timeout        time.Duration // the one in force
	Store          Usage
	// CertificateWarning names a certificate of the etcd API that is due for renewal.
	CertificateWarning string
	LocalCommit        bool
	OffSite            Slot // the last slot that is off site, as far as a private replica knows
}

// MaxReleaseBytes bounds the name of a release.
const MaxReleaseBytes = 128

func (m *StatusExtension) fields(c *codec) {
	c.text(&m.Release, MaxReleaseBytes)
	c.text(&m.Application, MaxApplicationBytes)
	c.format(&m.Format)
	c.format(&m.Newest)
	c.duration(&m.Timeout)
	m.Store.fields(c)
	c.text(&m.CertificateWarning, MaxReasonBytes)
	c.flag(&m.LocalCommit)
	u64(c, &m.OffSite)
}
