package gctune

import "runtime/metrics"

// heap is the collector's accounts, in bytes.
type heap struct {
	live      uint64 // at the last collection
	roots     uint64 // stacks and globals
	scanned   uint64 // the part of the heap that has pointers, and the roots
	allocated uint64 // since the process began
	objects   uint64 // live or not yet collected
	cycles    uint64 // collections so far
}

func readHeap() heap {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"},
		{Name: "/gc/scan/total:bytes"}, {Name: "/gc/heap/allocs:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/cycles/total:gc-cycles"},
	}
	metrics.Read(samples)
	value := func(i int) uint64 { return samples[i].Value.Uint64() }
	return heap{live: value(0), roots: value(1) + value(2), scanned: value(3), allocated: value(4), objects: value(5), cycles: value(6)}
}

// allowance is how much may be allocated before the next collection. It follows what a collection
// costs, so that the collector's share of the CPU does not grow with the heap.
func (h heap) allowance() uint64 {
	return max(leastBytes, min(h.live/8+h.scanned, h.live+h.roots))
}

// percent is the allowance in GOGC's terms.
func (h heap) percent() int { return h.percentFor(h.allowance()) }

func (h heap) percentFor(allowance uint64) int {
	return int(100 * allowance / max(h.live+h.roots, smallestHeapBytes))
}
