//go:build !unix

package node

import "time"

// processTime is not measured on this system, so the replica reports no load.
func processTime() time.Duration { return 0 }
