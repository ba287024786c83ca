package storage

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seemore-smr/seemore/internal/plainio"
)

func fileWithRing(t *testing.T, name string, flag int) *osFile {
	t.Helper()
	opened, err := os.OpenFile(name, flag, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	f := &osFile{File: opened, ring: newRing(), ringTried: true}
	t.Cleanup(func() { release(f) })
	if f.ring == nil {
		t.Skip("this kernel offers no io_uring")
	}
	return f
}

func TestGroupsAreWrittenWithAndWithoutARing(t *testing.T) {
	name := filepath.Join(t.TempDir(), "file")
	f := fileWithRing(t, name, os.O_RDWR|os.O_CREATE)
	var want []byte
	for i := range 40 { // many times round the ring
		if i == 30 {
			if f.ring == nil {
				t.Fatal("the ring gave up on ordinary writes")
			}
			f.dropRing()
		}
		group := bytes.Repeat([]byte{byte(i)}, 1+i*i*i*17)
		if err := writeGroup(f, group, int64(len(want))); err != nil {
			t.Fatal(err)
		}
		want = append(want, group...)
	}
	if got, err := os.ReadFile(name); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read back %d bytes that differ from the %d written: %v", len(got), len(want), err)
	}
}

func TestRingReportsAFailedWriteAndDoesNotRepeatIt(t *testing.T) {
	f := fileWithRing(t, filepath.Join(t.TempDir(), "file"), os.O_RDONLY|os.O_CREATE)
	if err := writeGroup(f, []byte("x"), 0); !errors.Is(err, syscall.EBADF) {
		t.Fatalf("writing to a read-only file gave %v", err)
	}
	if f.ring == nil {
		t.Fatal("the write was tried again, which could succeed without the data before it")
	}
}

// The null device takes any write, and refuses a sync.
func TestRingReportsAFailedSyncAndDoesNotRepeatIt(t *testing.T) {
	f := fileWithRing(t, os.DevNull, os.O_WRONLY)
	if err := writeGroup(f, []byte("x"), 0); !errors.Is(err, syscall.EINVAL) {
		t.Fatalf("a sync that must fail gave %v", err)
	}
	if f.ring == nil {
		t.Fatal("the sync was tried again, which could succeed without the data")
	}
}

func TestOnlyASyncThatSucceededIsSuccess(t *testing.T) {
	for _, c := range []struct {
		done completion
		want error
	}{
		{completion{tag: opFsync}, nil},
		{completion{tag: opFsync, result: -int32(syscall.EIO)}, syscall.EIO},
		{completion{tag: opFsync, result: -int32(syscall.ECANCELED)}, errNotDone},
		{completion{tag: opWrite}, errNotDone},
		{completion{tag: opWrite, result: 512}, errNotDone},
		{completion{tag: opWrite, result: -int32(syscall.ECANCELED)}, errNotDone},
		{completion{tag: opWrite, result: -int32(syscall.EAGAIN)}, errNotDone},
		{completion{tag: opWrite, result: -int32(syscall.EOPNOTSUPP)}, errNotDone},
		{completion{tag: opWrite, result: -int32(syscall.EIO)}, syscall.EIO},
		{completion{tag: opWrite, result: -int32(syscall.ENOSPC)}, syscall.ENOSPC},
		{completion{tag: opWrite, result: -int32(syscall.EDQUOT)}, syscall.EDQUOT},
	} {
		if got := c.done.err(); !errors.Is(got, c.want) {
			t.Errorf("%+v gave %v, want %v", c.done, got, c.want)
		}
	}
}

// The kernel ties a request to the thread that submitted it, and Go ends a thread whose goroutine
// returns while locked to it.
func TestRingOutlivesTheThreadsThatUsedIt(t *testing.T) {
	f := fileWithRing(t, filepath.Join(t.TempDir(), "file"), os.O_RDWR|os.O_CREATE)
	for i := range 20 {
		done := make(chan error)
		go func() {
			runtime.LockOSThread()
			done <- writeGroup(f, []byte{1}, int64(i))
		}()
		if err := <-done; err != nil {
			t.Fatal(err)
		}
	}
	if size, err := f.Size(); size != 20 {
		t.Fatalf("the file has %d bytes of 20: %v", size, err)
	}
}

func TestTheSwitchTurnsTheRingOff(t *testing.T) {
	t.Setenv(plainio.Variable, "1")
	if r := newRing(); r != nil {
		r.close()
		t.Fatal("a ring was made")
	}
}

// A filter cannot be removed, so the test runs itself again as a child.
func TestGroupsAreWrittenUnderAFilterThatKillsForIOUring(t *testing.T) {
	const fileVariable = "STORAGE_TEST_FILTERED_FILE"
	name := os.Getenv(fileVariable)
	if name == "" {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), fileVariable+"="+filepath.Join(t.TempDir(), "file"))
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_IO_URING_SETUP, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_KILL_PROCESS},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	runtime.LockOSThread()
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		t.Skip(err)
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program))); errno != 0 {
		t.Skip(errno)
	}
	f, err := OS().Create(name)
	if err != nil {
		t.Fatal(err)
	}
	defer release(f)
	if err := writeGroup(f, []byte("x"), 0); err != nil {
		t.Fatal(err)
	}
}
