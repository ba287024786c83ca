package mvcc

import "bytes"

// Prefix returns the span of the keys that begin with prefix.
func Prefix(prefix []byte) Span {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] < 0xff {
			return Span{Key: prefix, End: append(prefix[:i:i], prefix[i]+1)}
		}
	}
	return Span{Key: prefix, End: []byte{0}}
}

// OpenEnded reports whether the span has no last key.
func (s Span) OpenEnded() bool { return len(s.End) == 1 && s.End[0] == 0 }

// Contains reports whether the span selects key.
func (s Span) Contains(key []byte) bool {
	if len(s.End) == 0 {
		return bytes.Equal(s.Key, key)
	}
	return bytes.Compare(s.Key, key) <= 0 && s.Reaches(key)
}

// Reaches reports whether key is not beyond the span's end.
func (s Span) Reaches(key []byte) bool {
	if len(s.End) == 0 {
		return bytes.Compare(key, s.Key) <= 0
	}
	return s.OpenEnded() || bytes.Compare(key, s.End) < 0
}

// EndsAfter orders spans by their ends: if it is false, other reaches every key that s does.
func (s Span) EndsAfter(other Span) bool {
	switch {
	case other.OpenEnded():
		return false
	case s.OpenEnded():
		return true
	case len(s.End) == 0:
		return !other.Reaches(s.Key)
	case len(other.End) == 0:
		return s.Reaches(other.Key)
	}
	return bytes.Compare(s.End, other.End) > 0
}
