package slowdisk

import (
	"errors"
	"fmt"
	"os/exec"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seemore-smr/seemore/internal/child"
)

// Start is [child.Start] for a process whose syncs the disk delays.
func (d *Disk) Start(cmd *exec.Cmd) (*child.Process, error) {
	listener := -1
	// A filter belongs to a thread, and passes to the processes that the thread starts.
	p, err := child.StartFrom(cmd, func() error {
		fd, err := installFilter()
		if err == nil {
			listener = fd
		}
		return err
	})
	if err == nil {
		go d.serve(listener, p.Done())
	} else if listener >= 0 {
		_ = unix.Close(listener)
	}
	return p, err
}

// installFilter returns the descriptor on which the calls arrive.
func installFilter() (listener int, err error) {
	const (
		load   = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
		equals = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
		answer = unix.BPF_RET | unix.BPF_K
	)
	// The child is built for this machine, so the filter need not ask for the call's architecture.
	filter := []unix.SockFilter{
		{Code: load, K: 0}, // the call's number
		{Code: equals, K: unix.SYS_FDATASYNC, Jt: 3},
		{Code: equals, K: unix.SYS_FSYNC, Jt: 2},
		{Code: equals, K: unix.SYS_IO_URING_SETUP, Jt: 2},
		{Code: answer, K: unix.SECCOMP_RET_ALLOW},
		{Code: answer, K: unix.SECCOMP_RET_USER_NOTIF},
		// A sync through io_uring would pass unseen, so a program that tries it must fall back.
		{Code: answer, K: unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)},
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return 0, fmt.Errorf("%w: prctl: %w", ErrUnsupported, err)
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return 0, fmt.Errorf("%w: seccomp: %w", ErrUnsupported, errno)
	}
	return int(fd), nil
}

// The kernel's seccomp_notif and seccomp_notif_resp; see seccomp_unotify(2).
type (
	notification struct {
		id uint64
		_  [72]byte
	}
	response struct {
		id    uint64
		_     [12]byte
		flags uint32
	}
)

// serve answers calls until no thread has the filter any more.
func (d *Disk) serve(listener int, ended <-chan struct{}) {
	var held sync.WaitGroup
	defer func() {
		held.Wait()
		_ = unix.Close(listener)
	}()
	for {
		ready := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
		if _, err := unix.Poll(ready, -1); errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil || ready[0].Revents&unix.POLLHUP != 0 {
			return
		}
		// Both requests fail if a signal has interrupted the call. It then comes again.
		var call notification
		if ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_RECV, &call) != 0 {
			continue
		}
		held.Go(func() {
			d.hold(ended)
			_ = ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_SEND, &response{id: call.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE})
		})
	}
}

// ioctl repeats a request that a signal to this process has interrupted.
func ioctl[T notification | response](fd int, request uintptr, argument *T) unix.Errno {
	for {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(argument))); errno != unix.EINTR {
			return errno
		}
	}
}
