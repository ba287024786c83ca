package sim

import (
	"encoding/binary"

	"github.com/seemore-smr/seemore/internal/wire"
)

// misrepresent returns what a lying client tells one replica in place of its request. It has a
// valid key and is promised nothing, but must not harm others or get an honest replica accused.
func (c *client) misrepresent(frame wire.Frame) wire.Frame {
	w := c.world
	submit, ok := frame.Message.(*wire.Submit)
	if !ok || w.chance(0.5) {
		return frame
	}
	r, err := wire.ParseRequest(submit.Request)
	if err != nil {
		return frame
	}
	w.Counts["lie: a client's"]++
	signer := wire.NewSigner(c.keys, c.members.Config)
	switch w.rng.IntN(8) {
	case 0, 1: // another operation under the same number
		r.Body = wire.AppendOperation(nil, binary.BigEndian.AppendUint64(nil, uint64(w.check.began().id)))
	case 2, 3: // good enough for a link, but not to pass on
		signer.Epoch++
	case 4:
		r.Body = []byte{0xff}
	case 5:
		r.Floor, r.Session = pick(w.rng, 0, r.Sequence+1, 1<<63), pick(w.rng, r.Session, 1<<63)
	case 6:
		next := c.members
		next.Epoch, next.Timeout = next.Epoch+1, 2*next.Timeout
		r.Kind, r.Body = pick(w.rng, wire.RequestReconfigure, wire.RequestBarrier, wire.RequestSealed), next.Encode()
		if w.plan.Entries && w.chance(0.5) {
			w.asStamp(&r)
		}
	default:
		r.Body, signer.Keys = neverBegun, impostor{c.keys, c.members.Clients[0]}
	}
	frame.Message = &wire.Submit{Request: r.Sign(signer)}
	return frame
}
