package gctune

import "runtime"

// leastHugeBytes is the smallest load that is worth a collection to get it huge pages.
const leastHugeBytes = 32 << 20

// A load fills the heap and leaves little garbage, so a collection would find nothing. What it has
// allocated therefore counts as live until the next collection.
type load struct {
	running      bool
	live         uint64 // as expected while it runs, and as measured at its end
	cycles       uint64 // collections by its end
	endHugePages func()
}

// Loading runs fill, which turns about so many bytes into live objects. One runs at a time.
func Loading(size uint64, fill func() error) error {
	if operatorSteers() {
		return fill()
	}
	l := &load{running: true, endHugePages: func() {}}
	collector.update(func(h heap) {
		if collector.load != nil {
			collector.load.endHugePages()
		}
		l.live, collector.load = h.live+size, l
	})
	if size >= leastHugeBytes {
		end := beginHugePages(size + size/2)
		runtime.GC()
		collector.update(func(heap) { l.endHugePages = end })
	}
	defer collector.update(func(h heap) { l.running, l.live, l.cycles = false, h.objects, h.cycles })
	return fill()
}

func (l *load) over(h heap) bool { return !l.running && h.cycles != l.cycles }

// percent lets the heap double while the load runs. That is still a bound, should others make garbage.
func (l *load) percent(h heap) int {
	presumed := h
	presumed.live = max(h.live, l.live)
	allowance := presumed.allowance()
	if l.running {
		allowance = max(allowance, presumed.live)
	}
	return h.percentFor(presumed.live - h.live + allowance)
}
