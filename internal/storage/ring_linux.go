package storage

import (
	"bytes"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seemore-smr/seemore/internal/plainio"
)

// ring has the kernel do a write and then an fdatasync, through io_uring, while the caller waits
// as it would for a socket. A thread that blocks in those calls keeps the Go runtime's monitor
// thread polling, which costs more than they do. One goroutine uses a ring at a time.
type ring struct {
	file    *os.File
	poller  syscall.RawConn
	queues  []byte // shared with the kernel, as entries is
	entries []byte
	params  ringParams
}

// The kernel's structures and numbers, from linux/io_uring.h.
type (
	ringParams struct {
		_, completions, _, _, _, features uint32
		_                                 [4]uint32
		submit                            struct{ _, tail, _, _, _, _, array, _, _, _ uint32 }
		complete                          struct{ head, tail, _, _, _, entries, _, _, _, _ uint32 }
	}
	submission struct {
		opcode, flags   uint8
		_               uint16
		fd              int32
		offset, address uint64
		length, options uint32
		tag             uint64
		_               [3]uint64
	}
	completion struct {
		tag    uint64
		result int32
		_      uint32
	}
)

const (
	opFsync, opWrite = 3, 23
	optionDataSync   = 1

	flagLink, flagAsync, flagSilentSuccess = 1 << 2, 1 << 4, 1 << 6

	// featureSilentSuccess came with Linux 5.17, after all else that is used here.
	featureSilentSuccess = 1 << 11

	entriesOffset = 0x10000000
	ringEntries   = 2
)

// unfiltered reports whether the process is known to run without a seccomp filter. A filter may
// answer io_uring by killing the process, and there is no way to ask it first.
func unfiltered() bool {
	status, err := os.ReadFile("/proc/self/status")
	return err == nil && bytes.Contains(status, []byte("\nSeccomp:\t0\n"))
}

// newRing returns nil where io_uring is switched off, may be forbidden, or is too old.
func newRing() *ring {
	if plainio.Wanted() || !unfiltered() {
		return nil
	}
	r := new(ring)
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, ringEntries, uintptr(unsafe.Pointer(&r.params)), 0)
	if errno != 0 {
		return nil
	}
	err := unix.SetNonblock(int(fd), true) // so that Go polls it
	r.file = os.NewFile(fd, "io_uring")
	if err != nil || r.params.features&featureSilentSuccess == 0 || r.share(int(fd)) != nil {
		r.close()
		return nil
	}
	for i := range uint32(ringEntries) {
		r.word(r.params.submit.array + 4*i).Store(i)
	}
	return r
}

func (r *ring) share(fd int) (err error) {
	const access = unix.PROT_READ | unix.PROT_WRITE
	if r.queues, err = unix.Mmap(fd, 0, int(r.params.submit.array+4*ringEntries), access, unix.MAP_SHARED); err != nil {
		return err
	}
	if r.entries, err = unix.Mmap(fd, entriesOffset, ringEntries*int(unsafe.Sizeof(submission{})), access, unix.MAP_SHARED); err != nil {
		return err
	}
	if r.poller, err = r.file.SyscallConn(); err != nil {
		return err
	}
	return r.file.SetReadDeadline(time.Time{}) // fails unless Go could poll it
}

func (r *ring) close() {
	for _, shared := range [][]byte{r.queues, r.entries} {
		if shared != nil {
			_ = unix.Munmap(shared)
		}
	}
	_ = r.file.Close()
}

func (r *ring) word(offset uint32) *atomic.Uint32 {
	return (*atomic.Uint32)(unsafe.Pointer(&r.queues[offset]))
}

// writeAndSync writes b, which is not empty, and makes the whole file durable.
func (r *ring) writeAndSync(fd uintptr, b []byte, offset int64) error {
	var pin runtime.Pinner
	pin.Pin(&b[0])
	defer pin.Unpin()
	// The pair yields one completion: the sync's, or the write's if that failed or fell short.
	*(*[ringEntries]submission)(unsafe.Pointer(&r.entries[0])) = [...]submission{
		{
			opcode: opWrite, tag: opWrite, flags: flagLink | flagAsync | flagSilentSuccess, fd: int32(fd),
			offset: uint64(offset), address: uint64(uintptr(unsafe.Pointer(&b[0]))), length: uint32(len(b)),
		},
		{opcode: opFsync, tag: opFsync, fd: int32(fd), options: optionDataSync},
	}
	r.word(r.params.submit.tail).Add(ringEntries)
	taken, err := r.submit()
	if err != nil || taken == 0 {
		return errNotDone
	}
	if taken < ringEntries {
		// A write alone may succeed in silence, so there is no telling when it has ended.
		return os.NewSyscallError("io_uring_enter", unix.ENOMEM)
	}
	done, err := r.await()
	if err != nil {
		return err
	}
	return done.err()
}

func (r *ring) submit() (taken int, err error) {
	err = r.poller.Control(func(fd uintptr) {
		if n, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, fd, ringEntries, 0, 0, 0, 0); errno == 0 {
			taken = int(n)
		}
	})
	return taken, err
}

func (r *ring) await() (completion, error) {
	head, tail := r.word(r.params.complete.head), r.word(r.params.complete.tail)
	if err := r.poller.Read(func(uintptr) bool { return tail.Load() != head.Load() }); err != nil {
		return completion{}, err
	}
	at := r.params.complete.entries + head.Load()%r.params.completions*uint32(unsafe.Sizeof(completion{}))
	done := *(*completion)(unsafe.Pointer(&r.queues[at]))
	head.Add(1)
	return done, nil
}

// err allows a second try only where the disk has reported nothing. Like a sync, a write can use
// up the one report that earlier data was lost: it does on NFS, and on a mount that syncs each write.
func (c completion) err() error {
	errno := unix.Errno(-c.result)
	switch {
	case c.tag == opFsync && c.result == 0:
		return nil
	case errno == unix.ECANCELED, errno == unix.EINTR: // the thread that submitted it has ended
		return errNotDone
	case c.tag == opFsync:
		return errno
	case c.result >= 0: // it fell short
		return errNotDone
	case errno == unix.EAGAIN, errno == unix.EINVAL, errno == unix.EOPNOTSUPP: // no ring can write this file
		return errNotDone
	}
	return errno
}
