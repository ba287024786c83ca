//go:build !linux

package main

import (
	"errors"
	"net"
	"syscall"
)

var errNeedsLinux = errors.New("the fault runner needs Linux")

func childAttributes() (*syscall.SysProcAttr, error) { return nil, errNeedsLinux }

func capMemory(int, uint64) error { return errNeedsLinux }

func peakMemory(int) (int, error) { return 0, errNeedsLinux }

func holds(int, uint32) bool { return false }

func farSocket(net.Conn) (uint32, error) { return 0, errNeedsLinux }
