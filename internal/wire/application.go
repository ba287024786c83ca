package wire

import "fmt"

// BuiltInStore is the name of the application that "seemore serve" runs.
const BuiltInStore = "seemore-kv"

// MaxApplicationBytes bounds an application's name.
const MaxApplicationBytes = 64

// Application says which state machine a replica executes.
type Application struct {
	Name   string // empty if the program gives none
	OnDisk bool   // such a one takes its checkpoints at other slots
}

// Fits reports whether two replicas may be in one cluster. A program without a name fits any but
// the built-in store, so that a cluster's program can take a name one replica at a time.
func (a Application) Fits(b Application) bool {
	unnamed := (a.Name == "" || b.Name == "") && a.Name != BuiltInStore && b.Name != BuiltInStore
	return a.OnDisk == b.OnDisk && (a.Name == b.Name || unnamed)
}

func (a Application) String() string {
	text := fmt.Sprintf("application %q", a.Name)
	switch a.Name {
	case BuiltInStore:
		text = "the built-in store"
	case "":
		text = "an application without a name"
	}
	if a.OnDisk {
		text += " (with its state on disk)"
	}
	return text
}

// Introduction tells a peer whose hello names version 2 or later what the sender executes.
type Introduction struct {
	Application
	// Recorded says that the sender has seen a quorum run it, and has that in its folder.
	Recorded bool
}

func (m *Introduction) fields(c *codec) {
	c.text(&m.Name, MaxApplicationBytes)
	c.flag(&m.OnDisk)
	c.flag(&m.Recorded)
}
