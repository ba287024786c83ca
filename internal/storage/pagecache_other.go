//go:build !linux

package storage

func uncache(File) {}

func readOnce(f File) File { return f }
