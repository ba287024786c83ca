package storage

import (
	"errors"
	"io"
	"path/filepath"
	"testing"
)

func TestReadingOnceIsLikeAnyRead(t *testing.T) {
	f, err := OS().Create(filepath.Join(t.TempDir(), "file"))
	if err == nil {
		err = writeAndSync(f, []byte("content"), 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	uncache(f)
	once, b := readOnce(f), make([]byte, 4)
	if n, err := once.ReadAt(b, 1); err != nil || string(b[:n]) != "onte" {
		t.Errorf("got %q, %v", b[:n], err)
	}
	if n, err := once.ReadAt(b, 5); !errors.Is(err, io.EOF) || string(b[:n]) != "nt" {
		t.Errorf("at the end: got %q, %v", b[:n], err)
	}
	release(f)
	if _, err := once.ReadAt(b, 0); err == nil {
		t.Error("a closed file was read")
	}
}
