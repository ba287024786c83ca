package sim

import (
	"reflect"

	"github.com/seemore-smr/seemore/internal/wire"
)

// scramble returns a copy of a message with one field changed, signed again where a liar can.
// It finds the fields by reflection, so new messages are covered as they are added.
func (l liar) scramble(m wire.Message) wire.Message {
	copied, err := wire.DecodeFrame(l.frame(m).Encode())
	if err != nil {
		return m // an earlier tactic has ruined it already
	}
	fields := changeable(nil, reflect.ValueOf(copied.Message).Elem())
	if len(fields) > 0 {
		l.change(pick(l.world.rng, fields...))
	}
	if l.world.chance(0.9) {
		l.resign(copied.Message)
	}
	return copied.Message
}

func changeable(fields []reflect.Value, v reflect.Value) []reflect.Value {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			fields = changeable(fields, v.Field(i))
		}
		return fields
	case reflect.Pointer:
		if v.IsNil() {
			return fields
		}
		fields = changeable(fields, v.Elem())
	case reflect.Slice:
		for i := 0; i < v.Len() && v.Type().Elem().Kind() != reflect.Uint8; i++ {
			fields = changeable(fields, v.Index(i))
		}
	default:
	}
	return append(fields, v)
}

func (l liar) change(v reflect.Value) {
	rng := l.world.rng
	step := pick[int64](rng, -1, -1, 1, 1, 2, int64(l.world.plan.Core.Window), 1<<52, -1<<62)
	switch kind := v.Kind(); {
	case kind == reflect.Bool:
		v.SetBool(!v.Bool())
	case v.Type() == reflect.TypeFor[wire.Digest]():
		v.Set(reflect.ValueOf(pick(rng, wire.Digest{}, wire.NoOp, bogusDigest(0), l.keep(l.replayed()))))
	case rng.IntN(5) == 0:
		v.SetZero()
	case v.CanInt():
		v.SetInt(v.Int() + step)
	case v.CanUint():
		v.SetUint(v.Uint() + uint64(step))
	case kind == reflect.Pointer || kind == reflect.String || v.Len() == 0:
		v.SetZero()
	case kind == reflect.Array || rng.IntN(3) == 0 && v.Type().Elem().Kind() == reflect.Uint8:
		l.change(v.Index(rng.IntN(v.Len())))
	case rng.IntN(2) == 0:
		v.Set(v.Slice(1, v.Len()))
	default:
		v.Set(reflect.Append(v, v.Index(rng.IntN(v.Len()))))
	}
}

func (l liar) resign(message wire.Message) {
	switch m := message.(type) {
	case *wire.Prepare:
		m.Offer = l.offer(m.Proposal)
	case *wire.Endorse:
		m.Endorsement = l.offer(m.Proposal).Signature
	case *wire.MarkVote:
		m.Signature = l.sign(&m.Claim)
	case *wire.ViewChange:
		if l.shape().Private == 0 {
			m.Signed.Signature = l.sign(m)
		}
	case *wire.NewView:
		if m.View >= 0 && leaderOf(l.shape(), m.View) == l.self() {
			m.Signature = l.sign(&m.ViewHeader)
			for i := range m.Entries {
				m.Entries[i].Signature = l.offer(m.Offer(i).Proposal).Signature
			}
		}
	}
}
