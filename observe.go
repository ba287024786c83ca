package seemore

import (
	"context"
	"iter"
	"net/http"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/console"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/release"
)

// Handler serves what "seemore serve --http-listen" does: /metrics, /healthz, /readyz, and the
// status page at /. It is read-only, shows no operation or result, and asks for no credentials.
// Below a prefix, mount it with [http.StripPrefix].
func (r *Replica) Handler() http.Handler {
	r.mu.Lock()
	defer r.mu.Unlock()
	if n := node.Of(r); r.handler == nil {
		r.handler = console.Handler(n, console.Options{Version: release.Name()}, n.Done())
	}
	return r.handler
}

// Change is where a replica stands after a change of primary, mode or membership.
type Change struct {
	// Primary is a replica's id. It and View are -1 while the epoch has had no view.
	Primary int
	View    int64
	Mode    cluster.Mode
	// IsPrimary says that this replica is the primary. That is no lock: another may have taken over
	// already. Order through the log whatever must be done only once.
	IsPrimary  bool
	Membership cluster.Config
}

// Changes yields where the replica stands now, and again after each change of view or membership,
// until ctx ends or the replica stops. A slow reader holds nothing up: it skips to the latest.
func (r *Replica) Changes(ctx context.Context) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		n := node.Of(r)
		for ctx.Err() == nil && !n.Stopped() {
			members, view, changed := n.Standing()
			c := Change{Primary: -1, View: -1, Mode: members.Mode, Membership: admin.Clone(members).Config}
			if view != nil {
				primary := members.Replicas[view.Primary]
				c.Primary, c.View, c.Mode, c.IsPrimary = primary.ID, int64(view.View), view.Policy.Mode, primary.Key == n.Keys().Public()
			}
			if !yield(c) {
				return
			}
			select {
			case <-changed:
			case <-ctx.Done():
			case <-n.Done():
			}
		}
	}
}
