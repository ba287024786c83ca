package proctest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"testing"

	"github.com/seemore-smr/seemore/internal/dev"
)

// PortCount is how many ports one reservation has.
const PortCount = 50

// ReservePorts reserves PortCount loopback ports until release, and returns the first. They lie
// below the ephemeral range, so that no outgoing connection takes one while its replica is down. A
// listener on the port after them keeps other reservations away, those of other processes too.
func ReservePorts() (first int, release func(), _ error) {
	for range 100 {
		first = 10000 + (PortCount+1)*rand.IntN(400)
		claim, err := net.Listen("tcp", Loopback(first+PortCount))
		if err != nil {
			continue
		}
		release = func() { _ = claim.Close() }
		var addresses []string
		for i := range PortCount {
			addresses = append(addresses, Loopback(first+i))
		}
		if dev.CheckFree(addresses) == nil {
			return first, release, nil
		}
		release()
	}
	return 0, nil, errors.New("no free range of loopback ports")
}

// FreePorts is ReservePorts until the test ends.
func FreePorts(tb testing.TB) int {
	tb.Helper()
	first, release, err := ReservePorts()
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(release)
	return first
}

// Loopback returns the address of a port on 127.0.0.1.
func Loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }
