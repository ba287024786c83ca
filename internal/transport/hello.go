package transport

import (
	"encoding/binary"
	"fmt"
	"io"

	"github.com/seemore-smr/seemore/cluster"
)

// The wire versions that this release speaks. A version covers the framing and
// the messages inside the frames.
const (
	oldestVersion = 1
	newestVersion = 2
)

// Lane is one of the independent streams between two replicas.
type Lane uint8

// The lanes. Each has its own connection, so neither delays the other.
const (
	Control Lane = 1 + iota
	Bulk
	clientLane
	lookupLane
)

// String returns the lane's name.
func (l Lane) String() string {
	switch l {
	case Control:
		return "control"
	case Bulk:
		return "bulk"
	case clientLane:
		return "client"
	case lookupLane:
		return "lookup"
	default:
		return fmt.Sprintf("lane %d", uint8(l))
	}
}

// verdict is the listener's answer to a hello.
type verdict uint8

const (
	accepted verdict = iota
	refusedVersion
	refusedCluster
	refusedKey
	refusedFull
)

func (v verdict) err() error {
	switch v {
	case accepted:
		return nil
	case refusedVersion:
		return ErrVersion
	case refusedCluster:
		return ErrOtherCluster
	case refusedKey:
		return ErrUnknownKey
	case refusedFull:
		return ErrTooManyClients
	default:
		return fmt.Errorf("refused for reason %d", uint8(v))
	}
}

const (
	helloMagic = "SMRE"
	helloBytes = 34
)

// hello is the first thing that each side sends inside TLS, the dialler first.
// Its layout is the same in every version:
//
//	magic[4] oldest[2] newest[2] lane[1] verdict[1] cluster[16] session[8]
type hello struct {
	oldest, newest uint16
	lane           Lane
	verdict        verdict
	cluster        cluster.ID
	session        uint64 // changes whenever the sender loses this link; in a lookup, its epoch
}

func (h hello) encode() []byte {
	b := append(make([]byte, 0, helloBytes), helloMagic...)
	b = binary.BigEndian.AppendUint16(b, h.oldest)
	b = binary.BigEndian.AppendUint16(b, h.newest)
	b = append(b, byte(h.lane), byte(h.verdict))
	b = append(b, h.cluster[:]...)
	return binary.BigEndian.AppendUint64(b, h.session)
}

func readHello(r io.Reader) (hello, error) {
	var b [helloBytes]byte
	if _, err := io.ReadFull(r, b[:]); err != nil {
		return hello{}, err
	}
	if string(b[:4]) != helloMagic {
		return hello{}, errBadHello
	}
	return hello{
		oldest:  binary.BigEndian.Uint16(b[4:]),
		newest:  binary.BigEndian.Uint16(b[6:]),
		lane:    Lane(b[8]),
		verdict: verdict(b[9]),
		cluster: cluster.ID(b[10:26]),
		session: binary.BigEndian.Uint64(b[26:]),
	}, nil
}

// check tells whether we can talk to the sender of h.
func (h hello) check(id cluster.ID) (verdict, error) {
	switch {
	case h.oldest > newestVersion:
		return refusedVersion, fmt.Errorf("%w: the other side needs the newer version %d and this release speaks up to %d; upgrade this one",
			ErrVersion, h.oldest, newestVersion)
	case h.newest < oldestVersion:
		return refusedVersion, fmt.Errorf("%w: the other side speaks up to version %d and this release needs %d; upgrade that one",
			ErrVersion, h.newest, oldestVersion)
	case h.cluster != id:
		return refusedCluster, ErrOtherCluster
	}
	return accepted, nil
}
