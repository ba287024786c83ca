package mvcc

import "github.com/seemore-smr/seemore/internal/auth"

// GuardDirectQueries says that a replica runs the store, and calls Query itself. QueryDirectly then
// serves only the program around it, once ready has returned true. Nil takes that back.
func (s *Store) GuardDirectQueries(ready func() bool) {
	if ready == nil {
		s.ready.Store(nil)
	} else {
		s.ready.Store(&ready)
	}
}

// QueryDirectly is Query for a caller that may not be the replica.
func (s *Store) QueryDirectly(encoded []byte) []byte {
	ready := s.ready.Load()
	if ready == nil {
		return s.Query(encoded)
	}
	// The environment is of no use here: it describes another caller's operation, and changes meanwhile.
	var result Result
	op, err := decodeOp(encoded, format2Limits)
	if err == nil && !(*ready)() {
		err = ErrNotReady
	}
	if err == nil {
		result, err = s.read(auth.Trusted, op, maxAnswerBytes)
	}
	return encodeAnswer(&result, err)
}
