//go:build !linux

package main

import "errors"

func capMemory(int, uint64) error { return errors.ErrUnsupported }
