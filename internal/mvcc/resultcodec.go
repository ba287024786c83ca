package mvcc

import (
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/internal/auth"
)

// An answer is the format version, an Error or zero, and on success a Result.

// The least and the most that a Result or a KeyValue takes in an answer, without what it contains.
const (
	minItemBytes = 6
	maxItemBytes = 48
)

func encodeAnswer(r *Result, err error) []byte {
	size := 24
	for i := range r.KVs {
		size += maxItemBytes + len(r.KVs[i].Key) + len(r.KVs[i].Value)
	}
	e := encoder{buf: make([]byte, 0, size)}
	e.byte(formatVersion)
	var code Error
	if err != nil {
		code = refusal(err)
	}
	e.byte(byte(code))
	if err == nil {
		e.result(r)
	}
	return e.buf
}

func refusal(err error) Error {
	if code, ok := errors.AsType[Error](err); ok {
		return code
	}
	if code, ok := errors.AsType[auth.Error](err); ok {
		return Error(code)
	}
	return ErrMalformed
}

func (e *encoder) result(r *Result) {
	e.int(r.Revision)
	e.int(r.Count)
	e.int(r.TTL)
	e.flags(r.More, r.Succeeded)
	e.length(len(r.KVs))
	for i := range r.KVs {
		kv := &r.KVs[i]
		e.bytes(kv.Key)
		e.bytes(kv.Value)
		e.int(kv.Create)
		e.int(kv.Mod)
		e.int(kv.Version)
		e.int(kv.Lease)
	}
	e.length(len(r.Results))
	for i := range r.Results {
		e.result(&r.Results[i])
	}
}

// DecodeAnswer reads what Apply or Query returned; a refusal comes back as an Error or an auth.Error.
// The result shares memory with b.
func DecodeAnswer(b []byte) (r Result, err error) {
	d := decoder{buf: b, limits: format2Limits}
	d.version()
	code := Error(d.byte())
	if code == 0 {
		d.result(&r, 0)
	}
	switch err := d.finish(); {
	case errors.Is(err, ErrNewerFormat):
		return Result{}, fmt.Errorf("read the store's answer: %w, or this cluster runs another state machine", err)
	case err != nil:
		return Result{}, errForeignAnswer
	case code >= auth.FirstError:
		return Result{}, auth.Error(code)
	case code != 0:
		return Result{}, code
	}
	return r, nil
}

var errForeignAnswer = errors.New("the answer is not from the built-in store: does this cluster run another state machine?")

func (d *decoder) result(r *Result, depth int) {
	r.Revision, r.Count, r.TTL = d.int(), d.int(), d.int()
	d.flags(&r.More, &r.Succeeded)
	if n := d.length(minItemBytes); n > 0 {
		r.KVs = make([]KeyValue, n)
	}
	for i := range r.KVs {
		r.KVs[i] = KeyValue{
			Key: d.bytes(), Value: d.bytes(),
			Create: d.int(), Mod: d.int(), Version: d.int(), Lease: d.int(),
		}
	}
	if depth > maxTxnDepth {
		d.fail(ErrMalformed)
	}
	if n := d.partCount(1); n > 0 {
		r.Results = make([]Result, n)
	}
	for i := range r.Results {
		d.result(&r.Results[i], depth+1)
	}
}
