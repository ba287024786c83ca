package wire

import (
	"fmt"
	"strings"
)

// Usage is how full a replica's built-in store is. It is zero for any other application, and
// where there is no state.
type Usage struct {
	Bytes, QuotaBytes int64
	// NoSpace says that the alarm of that name is raised, or that the last write that needed room
	// found none. Corrupt is the other alarm.
	NoSpace, Corrupt bool
}

func (u *Usage) fields(c *codec) {
	u64(c, &u.Bytes)
	u64(c, &u.QuotaBytes)
	c.flag(&u.NoSpace)
	c.flag(&u.Corrupt)
}

// nearlyFull is the share of the quota from which operators are warned. deploy/alerts.yml has it too.
const nearlyFull = 0.8

// NearlyFull reports whether it is time to make room.
func (u Usage) NearlyFull() bool {
	return u.QuotaBytes > 0 && float64(u.Bytes) >= nearlyFull*float64(u.QuotaBytes)
}

// Alarms returns etcd's names for those that are raised.
func (u Usage) Alarms() (names []string) {
	if u.Corrupt {
		names = append(names, "CORRUPT")
	}
	if u.NoSpace {
		names = append(names, "NOSPACE")
	}
	return names
}

// String gives the size, the quota and the alarms.
func (u Usage) String() string {
	const mebibyte = 1 << 20
	text := fmt.Sprintf("%.1f of %.1f MiB (%.0f%%)", float64(u.Bytes)/mebibyte, float64(u.QuotaBytes)/mebibyte, 100*float64(u.Bytes)/float64(max(1, u.QuotaBytes)))
	if alarms := u.Alarms(); len(alarms) > 0 {
		text += ", alarm " + strings.Join(alarms, " and ")
	}
	return text
}

// Advice says what an operator should do, or nothing if all is well.
func (u Usage) Advice() string {
	const makeRoom = "delete keys and compact the history, or raise --quota-backend-bytes"
	switch {
	case u.Corrupt:
		return "The store refuses writes until its CORRUPT alarm is cleared with etcdctl alarm disarm."
	case u.NoSpace:
		return "The store is full and refuses writes: " + makeRoom + ", and then run etcdctl alarm disarm."
	case u.NearlyFull():
		return "The store is nearly full: " + makeRoom + "."
	}
	return ""
}
