//go:build !linux

package main

import (
	"errors"
	"net"
)

var errNeedsLinux = errors.New("the fault runner needs Linux")

func capMemory(int, uint64) error { return errNeedsLinux }

func holds(int, uint32) bool { return false }

func farSocket(net.Conn) (uint32, error) { return 0, errNeedsLinux }
