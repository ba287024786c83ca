package console

import (
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// state is what the page draws. Its shape is between the two of them, and may change.
type state struct {
	Now      int64    `json:"now"` // Unix milliseconds
	Version  string   `json:"version"`
	Cluster  string   `json:"cluster"`
	Self     int      `json:"self"`
	Headroom Headroom `json:"headroom"`
	Verdict  string   `json:"verdict"`
	Unready  string   `json:"unready"`
	Alarm    string   `json:"alarm"`
	// Store is empty without the built-in store. StoreAlarm says that its advice is urgent.
	Store       string `json:"store"`
	StoreAdvice string `json:"storeAdvice"`
	StoreAlarm  bool   `json:"storeAlarm"`

	Mode      string    `json:"mode"`
	Auto      bool      `json:"auto"`
	View      wire.View `json:"view"`
	Epoch     uint64    `json:"epoch"`
	Committed wire.Slot `json:"committed"`
	Timeout   string    `json:"timeout"`

	// These are set only at a private replica of a cluster with local commit.
	OffSiteLag     *uint64 `json:"offSiteLag,omitempty"`
	OffSiteWarning string  `json:"offSiteWarning,omitempty"`

	Replicas []replicaState  `json:"replicas"`
	Changes  []changeState   `json:"changes"`
	Evidence []evidenceState `json:"evidence"`
	Samples  []sample        `json:"samples"`
}

type replicaState struct {
	ID        int     `json:"id"`
	Trust     string  `json:"trust"`
	Address   string  `json:"address"`
	Role      string  `json:"role"`
	Health    string  `json:"health"`
	Problem   string  `json:"problem"`
	Lag       float64 `json:"lag"`
	RoundTrip float64 `json:"roundTrip"`
}

type changeState struct {
	At      int64     `json:"at"`
	Epoch   uint64    `json:"epoch"`
	View    wire.View `json:"view"`
	Cause   string    `json:"cause"`
	Mode    string    `json:"mode"`
	Primary int       `json:"primary"`
	Reason  string    `json:"reason"`
}

type evidenceState struct {
	Culprit int       `json:"culprit"`
	Offence string    `json:"offence"`
	View    wire.View `json:"view"`
	Slot    wire.Slot `json:"slot"`
}

func (c *Console) state(r *reading) state {
	s := state{
		Now: time.Now().UnixMilli(), Version: c.options.Version, Cluster: fmt.Sprintf("%x", r.Config.ID[:4]), Self: r.self().ID,
		Headroom: r.headroom, Verdict: r.headroom.String(), Unready: r.unready(), Alarm: printable(r.Alarm),
		Mode: r.mode().String(), View: wire.NoView, Epoch: r.Epoch, Committed: r.Committed.Slot, Samples: c.history.all(),
		Timeout: r.Config.Timeout.String(),
	}
	if r.Store.QuotaBytes > 0 {
		s.Store, s.StoreAdvice, s.StoreAlarm = r.Store.String(), r.Store.Advice(), r.storeAlarm() != ""
	}
	if r.Config.LocalCommit && r.knowsOffSite() {
		s.OffSiteLag, s.OffSiteWarning = &r.standing.OffSiteLag, r.standing.OffSiteWarning()
	}
	if r.View != nil {
		s.View, s.Auto = r.View.View, r.View.Policy.Auto
	}
	for i, replica := range r.Config.Replicas {
		shown := replicaState{
			ID: replica.ID, Trust: replica.Trust.String(), Address: printable(replica.Address),
			Role: r.role(i), Health: r.health(i), Lag: r.lags[i], RoundTrip: r.Peers[i].RoundTrip.Seconds(),
		}
		if err := r.Links[i].Err; err != nil {
			shown.Problem = printable(err.Error())
		}
		s.Replicas = append(s.Replicas, shown)
	}
	for _, v := range r.Changes {
		s.Changes = append(s.Changes, changeState{v.At.UnixMilli(), v.Epoch, v.View, v.Cause.String(), v.Mode.String(), v.Primary, printable(v.Reason)})
	}
	for _, e := range r.Evidence {
		s.Evidence = append(s.Evidence, evidenceState{e.Culprit.ID, e.Offence.String(), e.View, e.Slot})
	}
	return s
}

func (r *reading) role(position int) string {
	switch {
	case r.View == nil || !r.Active:
		return "waiting"
	case r.leads(position):
		return "primary"
	case r.mode() == cluster.Lion || r.Config.Shape().Private == 0:
		return "follower" // the paper's word, backup, would read as a copy of the data
	case r.View.Proxies.Has(wire.Replica(position)):
		return "proxy"
	}
	return "passive"
}

func (r *reading) health(position int) string {
	switch p := r.Peers[position]; {
	case p.Caught:
		return "lying"
	case !p.Reachable:
		return "down"
	case r.lags[position] > readyLag:
		return "behind"
	}
	return "up"
}

// printable bounds text that may be hostile, and drops what could hide or reorder its neighbours.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, fmt.Sprintf("%.300s", text))
}
