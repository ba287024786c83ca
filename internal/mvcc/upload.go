package mvcc

import (
	"bytes"
	"math"
	"slices"
)

// An operation that is too large for the log, or whose answer is, goes through it in parts. That
// keeps each slot small enough for a thin link. Assemble then runs it, and hands the result to the
// observer instead of the log. So this serves only a caller in a replica's own process.

// Part is a piece of an encoded operation, of at most PartBytes. Parts may come in any order.
// A member has one upload at a time: a part with a new Upload discards the one before.
type Part struct {
	Member, Upload uint64
	Index          int
	Data           []byte
}

// Assemble runs the operation that a member's upload has in its first Parts parts, and discards
// the upload in any case.
type Assemble struct {
	Member, Upload uint64
	Parts          int
}

// An upload is replaced rather than changed, since views share it.
type upload struct {
	member, id uint64
	parts      [maxParts][]byte
}

// takeUpload removes a member's upload from the table. It returns it if it has the id, or else an empty one.
func (s *state) takeUpload(member, id uint64) upload {
	taken := upload{member: member, id: id}
	s.uploads = slices.DeleteFunc(slices.Clone(s.uploads), func(u *upload) bool {
		if u.member == member && u.id == id {
			taken = *u
		}
		return u.member == member
	})
	return taken
}

func (s *state) addPart(op *Part) Result {
	u := s.takeUpload(op.Member, op.Upload)
	u.parts[op.Index] = bytes.Clone(op.Data)
	if len(s.uploads) == maxUploads {
		s.uploads = slices.Delete(s.uploads, 0, 1)
	}
	s.uploads = append(s.uploads, &u)
	return Result{Revision: s.revision}
}

func (s *Store) assemble(op *Assemble) (Result, error) {
	u := s.state.takeUpload(op.Member, op.Upload)
	parts := u.parts[:op.Parts]
	if len(parts) == 0 || slices.ContainsFunc(parts, func(part []byte) bool { return part == nil }) {
		return Result{}, ErrPartsMissing
	}
	whole, err := decodeOp(slices.Concat(parts...), assembledLimits)
	if err != nil {
		return Result{}, err
	}
	if _, nested := whole.(*Assemble); nested {
		return Result{}, ErrMalformed
	}
	result, err := s.execute(whole, math.MaxInt32)
	if err != nil {
		return Result{}, err
	}
	s.observer.Assembled(op.Upload, result)
	return Result{Revision: result.Revision}, nil
}
