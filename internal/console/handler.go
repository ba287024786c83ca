package console

import (
	"context"
	"net/http"
)

// Handler returns a console for somebody else's server. It samples the source until done is closed.
func Handler(source Source, options Options, done <-chan struct{}) http.Handler {
	ctx, stop := context.WithCancel(context.Background())
	c := &Console{source: source, options: options, turn: make(chan struct{}, 1)}
	go c.keepHistory(ctx)
	go func() {
		<-done
		stop()
	}()
	return guard(c.routes())
}
