package mvcc

// Changes reads what has happened to the keys of a span, oldest first, for a client that has no
// store of its own to watch. It needs format 2.
//
// The result's KVs are the new versions. Its Revision and Count are the From and Skip with which
// to go on, and More says that there is more to read already.
type Changes struct {
	Span
	// From is the first revision wanted. Zero means the next one.
	From int64
	// Skip is how many changes, to any key, have been read from there on.
	Skip int64
}

const (
	kindChanges byte = 40

	// One answer ends after it has looked at so many changes, or has reached so many bytes.
	changesSteps = 1 << 14
	changesBytes = 1 << 20
)

func (c *Changes) encode(e *encoder) {
	e.byte(kindChanges)
	e.span(c.Span)
	e.int(c.From)
	e.int(c.Skip)
}

func (c *Changes) validate() error {
	if len(c.Key) == 0 {
		return ErrEmptyKey
	}
	return require(c.From >= 0 && c.Skip >= 0, ErrMalformed)
}

func (c *Changes) read(h History) (Result, error) {
	switch {
	case c.From == 0 || c.From > h.Revision:
		return Result{Revision: max(c.From, h.Revision+1)}, nil
	case c.From < h.Compacted:
		return Result{}, ErrCompacted
	}
	result, log := Result{Revision: h.Revision + 1}, &h.log
	first := log.after(c.From - 1)
	first += int(min(c.Skip, int64(log.end-first)))
	for i, size := first, 0; i < log.end; i++ {
		r := log.at(i).record
		if i-first == changesSteps || size >= changesBytes {
			result.Revision, result.Count, result.More = r.mod, int64(i-log.after(r.mod-1)), true
			break
		}
		if c.Contains(r.key()) {
			result.KVs = append(result.KVs, r.keyValue())
			size += maxItemBytes + len(r.key()) + len(r.value())
		}
	}
	return result, nil
}
