package transport

import "errors"

// Reasons why a frame was not accepted for sending.
var (
	ErrDown          = errors.New("not connected")
	ErrQueueFull     = errors.New("send queue is full")
	ErrFrameTooLarge = errors.New("frame is too large")
	ErrUnknownPeer   = errors.New("no such replica in the cluster")
	ErrClosed        = errors.New("connection closed locally")
)

// Reasons why a connection was refused or ended.
var (
	ErrOtherCluster   = errors.New("the other side belongs to another cluster")
	ErrWrongKey       = errors.New("the replica's key is not the one in the cluster file")
	ErrUnknownKey     = errors.New("the replica does not accept this key")
	ErrVersion        = errors.New("no wire version in common")
	ErrTooManyClients = errors.New("the replica has reached its limit of client connections")
	ErrRevoked        = errors.New("key was removed from the cluster")
	ErrSlowClient     = errors.New("client does not read its replies")
	ErrOverloaded     = errors.New("no room for another large frame from a client")
)

var (
	errBadHello          = errors.New("the other side does not speak the SeeMoRe protocol")
	errHandshakeTooLarge = errors.New("handshake is too large")
	errHandshakeTimeout  = errors.New("no answer in time")
	errTooManyHandshakes = errors.New("too many handshakes at once")
	errReplaced          = errors.New("replaced by a newer connection")
	errHungUp            = errors.New("connection closed by the other side")
)
