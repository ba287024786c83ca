package gctune

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// reserveBytes is the most that is allocated in one piece. The kernel refuses a single mapping
// that is larger than its memory, even if nothing touches it.
const reserveBytes = 64 << 20

// beginHugePages asks for huge pages under the heap's next bytes. Faulting a heap in by 4 KiB is
// otherwise a quarter of a restore's time.
//
// Go has no setting for that. So this allocates the bytes, advises the kernel, and drops them
// untouched: after a collection the allocator hands out the same addresses again. It is only advice,
// and at worst changes nothing. End takes it back, or the kernel would fill up pages that Go has returned.
func beginHugePages(size uint64) (end func()) {
	var pieces [][]byte
	var addresses []uintptr // which do not keep the pieces alive
	for range (size + reserveBytes - 1) / reserveBytes {
		piece := make([]byte, reserveBytes)
		pieces, addresses = append(pieces, piece), append(addresses, uintptr(unsafe.Pointer(&piece[0])))
	}
	advise := func(advice uintptr) {
		for _, address := range addresses {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, address, reserveBytes, advice)
		}
	}
	advise(unix.MADV_HUGEPAGE)
	runtime.KeepAlive(pieces)
	return func() { advise(unix.MADV_NOHUGEPAGE) }
}
