//go:build !linux

package storage

func uncache(File) {}
