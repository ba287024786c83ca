// Package transport moves opaque frames over mutual TLS 1.3 with pinned
// Ed25519 keys. A sender is who the link says. The package knows nothing of
// message types; docs/internals/transport.md has the bytes and the limits.
//
// A replica has an [Endpoint]:
//
//	e, err := transport.NewEndpoint(transport.Config{
//		Cluster: id, Key: key, Listen: ":7400",
//		Members: transport.Members{Replicas: peers, Clients: clients, Operators: operators},
//		Handler: transport.Handler{
//			PeerFrame:   func(from cluster.PublicKey, lane transport.Lane, frame []byte) {},
//			PeerUp:      func(peer cluster.PublicKey) {},
//			PeerDown:    func(peer cluster.PublicKey, cause error) {},
//			ClientOpen:  func(c *transport.ClientConn) {},
//			ClientFrame: func(c *transport.ClientConn, frame []byte) {}, // c.Key, c.Role, c.Send, c.Close
//			ClientClose: func(c *transport.ClientConn, cause error) {},
//		},
//	})
//	e.Start()                    // callbacks begin here
//	e.Send(peer, frame)          // control lane: never blocks, drops when full or down
//	e.SendBulk(ctx, peer, frame) // bulk lane: waits for the link and for room
//	e.SetMembers(members)        // a removed key is shut out at once
//	e.Status(peer)               // up, last error, byte counters
//	e.Close()
//
// A client or operator has a [Client]:
//
//	c, err := transport.NewClient(transport.ClientConfig{
//		Cluster: id, Key: key, Replicas: peers,
//		Handler: transport.ClientHandler{Frame: onFrame, Up: onUp, Down: onDown},
//	})
//	c.Start()
//	c.Send(replica, frame) // never blocks
//	c.SetReplicas(peers)
//	c.Status(replica).Err  // why it cannot be reached
//	c.Close()
//
// # Frames
//
// A frame given to a Send is kept, not copied: nobody may change it afterwards,
// and it may go to many peers. A frame given to a handler belongs to the
// handler. Frames of one lane arrive in order and at most once. An accepted
// frame is lost only with its connection, and the next connection of the
// control lane is announced by an up callback.
//
// # Callbacks
//
// Frame callbacks run on the connection's reader, one at a time for each peer
// and lane; blocking is back-pressure on that lane alone. Up and down callbacks
// run one at a time for each peer. Any callback may be nil, and may call any
// method but Endpoint.Close and Client.Close, which wait for callbacks to
// return: unblock them first.
package transport
