package dev

import (
	"context"
	"errors"
)

// Run starts the children and calls ready. It then calls down for each that ends, and stops the
// rest when ctx ends. It returns an error if they did not start, or have all ended.
func Run(ctx context.Context, children []*Child, ready func(), down func(*Child)) error {
	group, err := Start(ctx, children)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	defer group.Stop()
	ready()
	for range children {
		select {
		case <-ctx.Done():
			return nil
		case dead := <-group.Exits():
			down(dead)
		}
	}
	return errors.New("every replica that dev started has ended")
}
