package memfs

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// sectorBytes is the unit that reaches the disk whole or not at all.
const sectorBytes = 512

// node is a file or a folder.
type node struct {
	cache, disk []byte
	writes      []write // not yet synced

	names, diskNames map[string]*node
	links            []link // not yet synced
}

// write holds the whole sectors that a write touched, as it left them.
type write struct {
	offset int
	data   []byte
}

// link gives a node a name in place of its old one; with no name it removes it.
type link struct {
	name string
	node *node
}

func newFolder() *node { return &node{names: map[string]*node{}, diskNames: map[string]*node{}} }

func (n *node) isFolder() bool { return n.names != nil }

func (n *node) link(name string, child *node) {
	n.names[name] = child
	n.links = append(n.links, link{name, child})
}

func (n *node) syncNames() {
	if len(n.links) > 0 {
		n.diskNames, n.links = maps.Clone(n.names), nil
	}
}

func (n *node) write(p []byte, offset int) {
	if len(p) == 0 {
		return
	}
	n.cache = put(n.cache, p, offset)
	from := offset / sectorBytes * sectorBytes
	to := min((offset+len(p)+sectorBytes-1)/sectorBytes*sectorBytes, len(n.cache))
	n.writes = append(n.writes, write{from, slices.Clone(n.cache[from:to])})
}

// put copies p into b at offset, extending b with zeros as needed.
func put(b, p []byte, offset int) []byte {
	b = append(b, make([]byte, max(offset+len(p)-len(b), 0))...)
	copy(b[offset:], p)
	return b
}

func (n *node) syncData() {
	n.disk = put(n.disk, nil, len(n.cache))
	for _, w := range n.writes {
		copy(n.disk[w.offset:], w.data)
	}
	clear(n.writes)
	n.writes = n.writes[:0]
}

// tear lets some unsynced sectors reach the disk and forgets the others.
func (n *node) tear(dice *rand.Rand) {
	survives := newFate(dice)
	for _, w := range n.writes {
		offset := w.offset
		for sector := range slices.Chunk(w.data, sectorBytes) {
			if survives() {
				n.disk = put(n.disk, sector, offset)
			}
			offset += sectorBytes
		}
	}
	// The length reaches the disk independently of the data.
	if dice.IntN(2) == 0 {
		n.disk = put(n.disk, nil, len(n.cache))
	}
	n.writes = nil
}

func (n *node) crash(dice *rand.Rand) {
	if !n.isFolder() {
		n.tear(dice)
		n.cache = append(n.cache[:0], n.disk...)
		return
	}
	survives := newFate(dice)
	for _, l := range n.links {
		if survives() {
			maps.DeleteFunc(n.diskNames, func(_ string, child *node) bool { return child == l.node })
			if l.name != "" {
				n.diskNames[l.name] = l.node
			}
		}
	}
	n.names, n.links = maps.Clone(n.diskNames), nil
	for _, name := range slices.Sorted(maps.Keys(n.names)) {
		n.names[name].crash(dice)
	}
}

func newDice(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// newFate draws how a run of unsynced changes fares. A fair coin alone would
// hardly ever keep all of a long run, or all but one.
func newFate(dice *rand.Rand) (survives func() bool) {
	odds := [...]float64{0, 0.1, 0.5, 0.9, 1}[dice.IntN(5)]
	return func() bool { return dice.Float64() < odds }
}

// clone copies a tree. A node may be reached by several names and links.
func (n *node) clone(copies map[*node]*node) *node {
	if c := copies[n]; c != nil {
		return c
	}
	c := &node{
		cache: slices.Clone(n.cache), disk: slices.Clone(n.disk), writes: slices.Clone(n.writes),
		names: maps.Clone(n.names), diskNames: maps.Clone(n.diskNames), links: slices.Clone(n.links),
	}
	copies[n] = c
	for _, names := range []map[string]*node{c.names, c.diskNames} {
		for name, child := range names {
			names[name] = child.clone(copies)
		}
	}
	for i := range c.links {
		c.links[i].node = c.links[i].node.clone(copies)
	}
	return c
}

// used returns the bytes in a tree's files.
func (n *node) used() int64 {
	total := int64(len(n.cache))
	for _, child := range n.names {
		total += child.used()
	}
	return total
}
