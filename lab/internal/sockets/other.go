//go:build !linux

package sockets

import (
	"errors"
	"net"
)

// Holds needs Linux.
func Holds(int, uint32) bool { return false }

// FarEnd needs Linux.
func FarEnd(net.Conn) (uint32, error) { return 0, errors.ErrUnsupported }
