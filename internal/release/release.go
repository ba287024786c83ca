// Package release names the release of SeeMoRe that is in this program.
package release

import (
	"cmp"
	"runtime/debug"
	"sync"
)

const module = "github.com/seemore-smr/seemore"

// Name returns the tag or commit that the go command stamped into the program for this module,
// whether that is the main one or a dependency.
var Name = sync.OnceValue(func() string {
	var version string
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module {
				version = cmp.Or(m.Replace, m).Version
			}
		}
	}
	return cmp.Or(version, "(devel)")
})
