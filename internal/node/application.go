package node

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/atomicfile"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Replicas of different applications would answer one log differently. So each introduces itself
// on every link, and does not listen to a peer whose application does not fit its own. Only one
// application can then have a quorum. A replica that is in a view with that quorum records the
// application in its data folder, and from then on starts as no other. One that has recorded
// nothing stops once it believes that the cluster has recorded another.
//
// The public replicas of a sealed cluster execute nothing. They take on what a private replica has
// recorded, so that they can refuse a newcomer while that replica is down.

// ErrWrongApplication stops a replica that would execute another application than its cluster.
var ErrWrongApplication = errors.New("wrong application")

// applicationFile is the record in the data folder. Releases that do not know it leave it alone.
type applicationFile struct {
	Version int    `toml:"version"`
	Name    string `toml:"name"`
	OnDisk  bool   `toml:"on_disk"`
}

const applicationVersion = 1

func (n *Node) applicationPath() string {
	return filepath.Join(n.folder.DataDir(), "application.toml")
}

// identify returns what the program's replica executes.
func identify(config Config) (wire.Application, error) {
	app := wire.Application{Name: config.Application, OnDisk: config.Extensions.Disk != nil}
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if len(app.Name) > wire.MaxApplicationBytes || !utf8.ValidString(app.Name) || strings.ContainsFunc(app.Name, unprintable) {
		return app, fmt.Errorf("an application's name is printable text of up to %d bytes, not %.80q", wire.MaxApplicationBytes, app.Name)
	}
	if _, builtIn := config.App.(execution.EnvironmentReader); builtIn {
		app.Name = cmp.Or(app.Name, wire.BuiltInStore)
	} else if app.Name == wire.BuiltInStore {
		// The store inside it would never learn the cluster's format.
		return app, fmt.Errorf("the name %s is only for a kv.Store, or a type that embeds one", app.Name)
	}
	return app, nil
}

// loadApplication compares the folder's record with the program. The folder must be locked.
func (n *Node) loadApplication(own wire.Application) error {
	if !n.witness() {
		n.application = &wire.Introduction{Application: own}
	}
	data, err := os.ReadFile(n.applicationPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var file applicationFile
	if err := toml.Unmarshal(data, &file); err != nil || file.Version < 1 || len(file.Name) > wire.MaxApplicationBytes {
		return fmt.Errorf("%s is damaged: delete it, and the replica will learn from the others what it said", n.applicationPath())
	}
	if file.Version > applicationVersion {
		return fmt.Errorf("%s has version %d and this release reads version %d: upgrade seemore", n.applicationPath(), file.Version, applicationVersion)
	}
	recorded := wire.Application{Name: file.Name, OnDisk: file.OnDisk}
	switch {
	case n.witness():
		n.application = &wire.Introduction{Application: recorded, Recorded: true}
	case !own.Fits(recorded):
		return n.wrongApplication(n.applicationPath()+" says", recorded)
	case recorded.Name == "" && own.Name != "":
		n.application.Recorded = true
		return n.saveApplication(own)
	default:
		own.Name = recorded.Name // a program without a name must not open the door to a third
		n.application = &wire.Introduction{Application: own, Recorded: true}
	}
	return nil
}

func (n *Node) saveApplication(app wire.Application) error {
	data, err := toml.Marshal(applicationFile{applicationVersion, app.Name, app.OnDisk})
	if err != nil {
		return err
	}
	return atomicfile.Replace(n.applicationPath(), data, 0o644)
}

func (n *Node) wrongApplication(source string, right wire.Application) error {
	advice := "run that application's own program on " + n.folder.Dir
	if right.Name == wire.BuiltInStore {
		advice = "run: seemore serve " + n.folder.Dir
	} else if n.application.Name == wire.BuiltInStore {
		advice += ", not seemore serve"
	}
	return fmt.Errorf("%w: %s that the cluster runs %v, and this program is %v; %s", ErrWrongApplication, source, right, n.application.Application, advice)
}

// introduce runs when a link has come up, and when there is news.
func (n *Node) introduce(p *peer) {
	switch version := n.endpoint.Status(p.key).Version; {
	case version == cluster.Format1.Number():
		p.application = nil
	case n.application != nil:
		_ = n.endpoint.Send(p.key, wire.Frame{Epoch: n.members.Epoch, Message: n.application}.Encode()) // if the link is down, it comes up again
	}
}

// shuns reports whether a peer executes another application.
func (n *Node) shuns(p *peer) bool {
	return p.application != nil && n.application != nil && !n.application.Fits(p.application.Application)
}

func (n *Node) onIntroduction(p *peer, m *wire.Introduction) {
	p.application = m
	private := n.members.Replicas[p.position].Trust == cluster.Private
	if n.witness() && private && m.Recorded && (n.application == nil || n.application.Name == "" && m.Name != "" && !n.shuns(p)) {
		n.recordApplication(m.Application)
	}
	if n.shuns(p) && !p.reported {
		p.reported = true // once, since a liar can change its word without end
		n.log.Error("a replica runs another application, and counts as failed", "peer", n.members.Replicas[p.position].ID,
			"theirs", m.String(), "ours", n.application.String())
	}
	n.weighApplication()
}

// weighApplication records this replica's application or stops the replica, once either is due.
func (n *Node) weighApplication() {
	if n.witness() || n.application.Recorded {
		return
	}
	shape, agreeing := n.members.Shape(), 1
	for _, p := range n.peers {
		switch {
		case p == nil:
		case n.shuns(p):
			if n.yieldsTo(p) {
				n.stop(n.wrongApplication("the other replicas say", p.application.Application))
				return
			}
		case p.application != nil:
			agreeing++
		case n.members.Sealed:
			switch version, private := n.endpoint.Status(p.key).Version, int(p.position) < shape.Private; {
			case private && version > 0:
				return // the one replica that could contradict this one has yet to speak
			case version > cluster.Format1.Number():
				agreeing++
			}
		}
	}
	if n.view != nil && agreeing >= shape.LionQuorum() {
		n.recordApplication(n.application.Application)
	}
}

// yieldsTo reports whether this replica, which has recorded nothing, gives way to a peer's application.
func (n *Node) yieldsTo(rival *peer) bool {
	shape := n.members.Shape()
	// In a sealed cluster any one private replica has a quorum, so numbers cannot decide. The
	// likely mistake is the built-in store. Of two other applications, both stop.
	if n.members.Sealed && int(rival.position) < shape.Private && rival.application.Name != wire.BuiltInStore {
		return true
	}
	var recorders wire.Set
	for _, p := range n.peers {
		if p != nil && n.shuns(p) && p.application.Recorded && p.application.Fits(rival.application.Application) {
			recorders = recorders.With(p.position)
		}
	}
	return rival.application.Recorded && recorders.Believed(shape)
}

func (n *Node) recordApplication(app wire.Application) {
	n.application = &wire.Introduction{Application: app, Recorded: true}
	n.workers.Go(func() {
		if err := n.saveApplication(app); err != nil {
			n.failDisk("recording the application", err)
		}
	})
	for _, p := range n.peers {
		if p != nil {
			n.introduce(p)
		}
	}
}
