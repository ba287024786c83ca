//go:build !linux

package gctune

func beginHugePages(uint64) (end func()) { return func() {} }
