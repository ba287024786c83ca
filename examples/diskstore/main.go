// Command diskstore is a replicated key-value store that keeps its state in Pebble, so that the
// state may be larger than memory. Try "diskstore dev".
package main

import (
	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/command"
)

func main() {
	command.Main("diskstore", func(dir string) (seemore.StateMachine, error) { return Open(dir) })
}
