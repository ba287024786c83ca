package wire

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
)

// RequestKind says what a request's body is.
type RequestKind uint8

// The kinds of request.
const (
	// RequestRegister opens a session. It has no body.
	RequestRegister RequestKind = iota + 1
	// RequestApply carries a bundle of operations.
	RequestApply
	// RequestQuery carries a bundle of read-only queries that are ordered like writes.
	RequestQuery
	// RequestBarrier does nothing but take a slot. A private replica orders it to serve reads.
	RequestBarrier
	// RequestReconfigure carries the next epoch's membership, from an operator.
	RequestReconfigure
	// RequestSealed carries ciphertext, from a private replica.
	RequestSealed
	_ // extendedOrder
	// RequestStamp puts a private replica's time in the log: its Floor, in nanoseconds since 1970.
	RequestStamp
)

// Origin is the cloud that a client finds itself nearer to.
type Origin uint8

// The origins of a request.
const (
	OriginUnknown Origin = iota
	OriginPrivate
	OriginPublic
)

// ClientID tells apart the clients that share a key. Each draws its own at random.
type ClientID [16]byte

// Caller names one client.
type Caller struct {
	Author cluster.PublicKey
	Client ClientID
}

// RequestID names a request. Retries share it.
type RequestID struct {
	Caller
	Sequence uint64
}

// SessionID is the place in the log at which a client registered.
type SessionID uint64

// SessionAt returns the id of a session that request i of a slot opens.
func SessionAt(slot Slot, i int) SessionID { return SessionID(slot)*MaxBatchRequests + SessionID(i) }

// Slot returns the slot that opened the session.
func (s SessionID) Slot() Slot { return Slot(s / MaxBatchRequests) }

// RequestOverhead is the size of a request without its body.
const RequestOverhead = 1 + 32 + 16 + 8 + 8 + 8 + 1 + 4 + len(Signature{})

// Request is what a client signs, unless it hands it to a private primary. A batch is encoded requests, one after another.
type Request struct {
	Kind RequestKind
	RequestID
	Session SessionID
	// Floor is the lowest sequence number whose reply the client still awaits. In a registration
	// it is the latest slot that the client knows to be committed.
	Floor  uint64
	Origin Origin
	Body   []byte

	// Encoded is the whole request with its signature. Parsing sets it.
	Encoded []byte
}

func (r *Request) fields(c *codec) {
	kind := r.kindField(c)
	keyFields(&r.Author, c)
	c.fixed(r.Client[:])
	u64(c, &r.Sequence)
	u64(c, &r.Session)
	u64(c, &r.Floor)
	enum(c, &r.Origin, OriginUnknown, OriginPublic)
	c.bytes(&r.Body, MaxBodyBytes)
	c.require(kind == r.wireKind(), "an order of the wrong kind for its format")
}

// requestStatement is a request's bytes up to the signature.
type requestStatement []byte

func (s requestStatement) statement(c *codec) {
	c.buf = append(c.buf, statesRequest)
	digest := Hash(s)
	digest.fields(c)
}

// Sign returns the encoded request, signed by the signer's key as its author.
func (r Request) Sign(n Signer) []byte {
	r.Author = n.Keys.Public()
	unsigned := encode(make([]byte, 0, RequestOverhead+len(r.Body)), &r)
	signature := n.Sign(requestStatement(unsigned))
	return append(unsigned, signature[:]...)
}

// Unsigned reports whether a parsed request has zeros where its signature would be.
func (r *Request) Unsigned() bool {
	var blank Signature
	return bytes.HasSuffix(r.Encoded, blank[:])
}

// Verify reports whether a parsed request bears its author's signature.
func (r *Request) Verify(n Signer) bool {
	end := len(r.Encoded) - len(Signature{})
	return end >= 0 && n.Verify(r.Author, requestStatement(r.Encoded[:end]), Signature(r.Encoded[end:]))
}

func (r *Request) read(c *codec) {
	start := c.buf
	r.fields(c)
	if c.take(len(Signature{})); c.err == nil {
		size := len(start) - len(c.buf)
		r.Encoded = start[:size:size]
	}
}

// ParseRequest reads one request.
func ParseRequest(data []byte) (Request, error) {
	c := codec{buf: data, reading: true}
	var r Request
	r.read(&c)
	if err := c.finish(); err != nil {
		return Request{}, err
	}
	return r, nil
}

// ParseBatch reads the requests of a slot.
func ParseBatch(batch []byte) ([]Request, error) {
	c := codec{buf: batch, reading: true}
	c.require(len(batch) <= MaxBatchBytes, "a batch is too large")
	var requests []Request
	for len(c.buf) > 0 {
		requests = append(requests, Request{})
		requests[len(requests)-1].read(&c)
		c.require(len(requests) <= MaxBatchRequests, "a batch has too many requests")
	}
	if c.err != nil {
		return nil, c.err
	}
	return requests, nil
}

// AppendOperation adds an operation to a bundle.
func AppendOperation(bundle, op []byte) []byte {
	return append(binary.AppendUvarint(bundle, uint64(len(op))), op...)
}

// uvarint is binary.Uvarint, but refuses padding, which would give a number a second encoding.
func uvarint(data []byte) (value uint64, n int) {
	if value, n = binary.Uvarint(data); n > 1 && data[n-1] == 0 {
		return 0, 0
	}
	return value, n
}

// ParseBundle appends the operations of a bundle to ops.
func ParseBundle(ops [][]byte, bundle []byte) ([][]byte, error) {
	for count := 0; len(bundle) > 0; count++ {
		size, n := uvarint(bundle)
		if n <= 0 || size > MaxOperationBytes || size > uint64(len(bundle)-n) || count == MaxBundleOperations {
			return nil, fmt.Errorf("%w: bundle, at operation %d", ErrMalformed, count)
		}
		end := n + int(size)
		ops, bundle = append(ops, bundle[n:end:end]), bundle[end:]
	}
	return ops, nil
}

// Result is what one operation returned.
type Result struct {
	Data []byte
	// TooLarge says that the operation ran, and its result was past MaxResultBytes.
	TooLarge bool
}

// ResultsBudgetBytes is the size at which a bundle's results are full. The operations after that
// are not executed, and the client sends them again in a new bundle. It is under 1 MiB so that
// the largest reply fits in a frame of 17 MiB.
const ResultsBudgetBytes = 1000 << 10

// MaxResultsBytes bounds the encoded results of a bundle.
const MaxResultsBytes = ResultsBudgetBytes + MaxResultBytes + binary.MaxVarintLen64

// AppendResult adds an operation's result to those of its bundle.
func AppendResult(results, data []byte) []byte {
	if len(data) > MaxResultBytes {
		return append(results, 0)
	}
	return append(binary.AppendUvarint(results, uint64(len(data))+1), data...)
}

// ParseResults appends the results of a bundle to parsed.
func ParseResults(parsed []Result, results []byte) ([]Result, error) {
	for count := 0; len(results) > 0; count++ {
		tag, n := uvarint(results)
		if n <= 0 || tag > MaxResultBytes+1 || tag > uint64(len(results)-n)+1 || count == MaxBundleOperations {
			return nil, fmt.Errorf("%w: results, at operation %d", ErrMalformed, count)
		}
		end := n + int(max(tag, 1)-1)
		parsed, results = append(parsed, Result{Data: results[n:end:end], TooLarge: tag == 0}), results[end:]
	}
	return parsed, nil
}
