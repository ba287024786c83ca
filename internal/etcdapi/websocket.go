package etcdapi

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"

	"golang.org/x/net/websocket"
)

// overWebSockets also takes JSON calls as etcd does for clients that cannot stream both ways over
// HTTP: each message is a request, and each answer comes as a message.
func overWebSockets(gateway http.Handler, maxMessageBytes int) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
			gateway.ServeHTTP(w, r)
			return
		}
		// Connections.guard has judged the origin.
		handshake := func(config *websocket.Config, _ *http.Request) error {
			// A browser can set no header, so it offers the protocols "Bearer" and its token.
			if len(config.Protocol) == 2 && config.Protocol[0] == "Bearer" {
				r.Header.Set("Authorization", config.Protocol[1])
			}
			config.Protocol = config.Protocol[:min(1, len(config.Protocol))]
			return nil
		}
		websocket.Server{Handshake: handshake, Handler: func(conn *websocket.Conn) {
			conn.MaxPayloadBytes = maxMessageBytes
			serveWebSocket(gateway, conn, r)
		}}.ServeHTTP(w, r)
	})
}

func serveWebSocket(gateway http.Handler, conn *websocket.Conn, upgrade *http.Request) {
	ctx, cancel := context.WithCancel(upgrade.Context())
	defer cancel()
	body, requests := io.Pipe()
	defer func() { _ = body.Close() }()
	go func() {
		defer cancel()
		defer func() { _ = requests.Close() }()
		for message := []byte(nil); websocket.Message.Receive(conn, &message) == nil; {
			// Once the call takes no more requests, this only waits for the client to hang up.
			_, _ = requests.Write(message)
			if !takesManyRequests(upgrade.URL.Path) {
				_ = requests.Close()
			}
		}
	}()
	call := upgrade.Clone(ctx)
	call.Method, call.Body, call.ContentLength = http.MethodPost, body, -1
	answers := &messageWriter{conn: conn, header: http.Header{}}
	gateway.ServeHTTP(answers, call)
	answers.Flush()
}

// A messageWriter sends what was written between two flushes as one message. The gateway flushes after each answer.
type messageWriter struct {
	conn    *websocket.Conn
	header  http.Header
	pending bytes.Buffer
	err     error
}

func (w *messageWriter) Header() http.Header { return w.header }
func (w *messageWriter) WriteHeader(int)     {}

func (w *messageWriter) Write(p []byte) (int, error) {
	if w.err != nil {
		return 0, w.err
	}
	return w.pending.Write(p)
}

func (w *messageWriter) Flush() {
	if text := bytes.TrimSpace(w.pending.Bytes()); len(text) > 0 {
		w.err = websocket.Message.Send(w.conn, string(text))
	}
	w.pending.Reset()
}
