package wire

import (
	"fmt"
	"reflect"
)

// Message is anything that is sent in a frame.
type Message interface{ coded }

// catalog numbers the types of a family. A number, once released, keeps its type.
type catalog[T coded] struct {
	makers  map[byte]func() T
	numbers map[reflect.Type]byte
}

func newCatalog[T coded](makers map[byte]func() T) catalog[T] {
	numbers := make(map[reflect.Type]byte, len(makers))
	for number, maker := range makers {
		numbers[reflect.TypeOf(maker())] = number
	}
	return catalog[T]{makers, numbers}
}

func (k catalog[T]) fields(c *codec, v *T) {
	number := k.numbers[reflect.TypeOf(*v)]
	if u8(c, &number); c.reading {
		maker, known := k.makers[number]
		if !known {
			c.require(false, fmt.Sprintf("unknown kind %d", number))
			return
		}
		*v = maker()
	}
	(*v).fields(c)
}

var messages = newCatalog(map[byte]func() Message{
	1:  func() Message { return new(Heartbeat) },
	2:  func() Message { return new(Prepare) },
	3:  func() Message { return new(Endorse) },
	4:  func() Message { return new(Accept) },
	5:  func() Message { return new(Commit) },
	6:  func() Message { return new(Forward) },
	7:  func() Message { return new(StartViewChange) },
	8:  func() Message { return new(ViewChange) },
	9:  func() Message { return new(NewView) },
	10: func() Message { return new(MarkVote) },
	11: func() Message { return new(MarkProof) },
	12: func() Message { return new(Fetch) },
	13: func() Message { return new(Supply) },
	14: func() Message { return new(ReadAsk) },
	15: func() Message { return new(ReadIndex) },
	16: func() Message { return new(Confirm) },
	17: func() Message { return new(Confirmed) },
	18: func() Message { return new(Accuse) },
	19: func() Message { return new(Refuse) },
	20: func() Message { return new(EpochCertificate) },

	64: func() Message { return new(Hello) },
	65: func() Message { return new(Submit) },
	66: func() Message { return new(Reply) },
	67: func() Message { return new(Query) },
	68: func() Message { return new(Answer) },
	69: func() Message { return new(Notice) },
	70: func() Message { return new(StatusAsk) },
	71: func() Message { return new(StatusReport) },
	72: func() Message { return new(Switch) },
	73: func() Message { return new(Switched) },
	74: func() Message { return new(BackupAsk) },
	75: func() Message { return new(BackupPart) },
	76: func() Message { return new(BackupPin) },
	77: func() Message { return new(BackupOffer) },
	80: func() Message { return new(KeyringAsk) },
	81: func() Message { return new(KeyringOffer) },

	// Only for those whose hello names version 2 or later.
	40: func() Message { return new(Introduction) },
	82: func() Message { return new(ExtendedStatusAsk) },
	83: func() Message { return new(ExtendedStatusReport) },
	84: func() Message { return new(OffSiteAsk) },
	85: func() Message { return new(OffSiteAnswer) },
})

// Frame is a message and the circumstances of its sender. Who the sender is, only the link says.
type Frame struct {
	Epoch       uint64
	Incarnation uint64 // drawn at a replica's first start; 0 from a client
	Message     Message
}

func (f *Frame) fields(c *codec) {
	u64(c, &f.Epoch)
	u64(c, &f.Incarnation)
	messages.fields(c, &f.Message)
}

// Encode returns the frame's bytes.
func (f Frame) Encode() []byte { return encode(make([]byte, 0, sizeHint(f.Message)), &f) }

// EncodeParts returns the frame's bytes in two parts. The tail is a message's batch or request
// itself, and no copy; the other messages have none.
func (f Frame) EncodeParts() (head, tail []byte) {
	switch m := f.Message.(type) {
	case *Prepare:
		f.Message, tail = &Prepare{Offer: m.Offer, Committed: m.Committed}, m.Batch
	case *Forward:
		f.Message, tail = &Forward{}, m.Request
	case *Submit:
		f.Message, tail = &Submit{}, m.Request
	default:
		return f.Encode(), nil
	}
	head = f.Encode()
	setLength(head, tail)
	return head, tail
}

// sizeHint spares the large messages a second copy.
func sizeHint(m Message) int {
	const small = 192
	switch m := m.(type) {
	case *Prepare:
		return small + len(m.Batch) + len(m.Committed.Digests)*len(Digest{})
	case *Forward:
		return small + len(m.Request)
	case *Submit:
		return small + len(m.Request)
	case *Supply:
		return small + len(m.Data)
	case *Reply:
		return small + len(m.Results)
	default:
		return small
	}
}

// DecodeFrame reads a frame. The result points into data.
func DecodeFrame(data []byte) (Frame, error) {
	var f Frame
	if err := decode(data, &f); err != nil {
		return Frame{}, err
	}
	return f, nil
}
