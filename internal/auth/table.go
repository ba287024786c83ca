package auth

import (
	"hash/maphash"
	"maps"
	"slices"
)

// tableShards trades the cost of copying a table against that of copying one of its shards.
const tableShards = 256

// The seed differs between replicas, so nothing that they must agree on may follow the shards' order.
var shardSeed = maphash.MakeSeed()

// A table maps names to values. A look-up takes constant time. A copy of a table is not affected
// by set and remove on the original, which copy the one shard that they change.
type table[V any] [tableShards]map[string]V

func (t *table[V]) shard(name string) *map[string]V {
	return &t[maphash.String(shardSeed, name)%tableShards]
}

func (t *table[V]) get(name string) V { return (*t.shard(name))[name] }

// load is set for a shard that no other table shares.
func (t *table[V]) load(name string, value V) {
	shard := t.shard(name)
	if *shard == nil {
		*shard = map[string]V{}
	}
	(*shard)[name] = value
}

func (t *table[V]) set(name string, value V) {
	shard := t.shard(name)
	*shard = maps.Clone(*shard)
	t.load(name, value)
}

func (t *table[V]) remove(name string) {
	shard := t.shard(name)
	*shard = maps.Clone(*shard)
	delete(*shard, name)
}

// update replaces each value with what change makes of it.
func (t *table[V]) update(change func(V) V) {
	for i := range t {
		t[i] = maps.Clone(t[i])
		for name, value := range t[i] {
			t[i][name] = change(value)
		}
	}
}

func (t *table[V]) names() []string {
	var names []string
	for _, shard := range t {
		names = slices.AppendSeq(names, maps.Keys(shard))
	}
	slices.Sort(names)
	return names
}
