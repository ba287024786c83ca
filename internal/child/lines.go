package child

import (
	"bytes"
	"io"
)

// Lines returns a writer for one of a child's streams. It calls each with every whole line, without
// the line's end.
func Lines(each func(line string)) io.Writer { return &lineWriter{each: each} }

type lineWriter struct {
	each    func(string)
	partial []byte
}

func (w *lineWriter) Write(p []byte) (int, error) {
	w.partial = append(w.partial, p...)
	for {
		line, rest, whole := bytes.Cut(w.partial, []byte{'\n'})
		if !whole {
			return len(p), nil
		}
		w.each(string(line))
		w.partial = rest
	}
}
