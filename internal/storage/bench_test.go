package storage_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
)

// BenchmarkCommit syncs one record at a time to the real disk, beside plain
// appends to a file as a yardstick.
func BenchmarkCommit(b *testing.B) {
	for _, size := range []int{256, 4 << 10, 1 << 20} {
		record := content(1, size)
		b.Run(fmt.Sprintf("bytes=%d/append", size), func(b *testing.B) {
			f := must(storage.OS().Create(filepath.Join(b.TempDir(), "file")))
			b.SetBytes(int64(size))
			for offset := int64(0); b.Loop(); offset += int64(size) {
				must(f.WriteAt(record, offset))
				check(b, f.Sync())
			}
			check(b, f.Close())
		})
		b.Run(fmt.Sprintf("bytes=%d/log", size), func(b *testing.B) {
			b.Chdir(b.TempDir())
			check(b, os.Mkdir("data", 0o700))
			l, _ := openLog(b, storage.OS(), 0)
			b.SetBytes(int64(size))
			b.ReportAllocs()
			for keep := uint64(1); b.Loop(); keep++ {
				must(l.Append(keep, record))
				check(b, l.Sync())
				must(l.Discard(keep))
			}
			check(b, l.Close())
		})
	}
}
