package child

import (
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
)

func TestAChildOutlivesTheThreadThatAskedForIt(t *testing.T) {
	cmd := exec.Command("cat")
	KillWithParent(cmd)
	var p *Process
	var err error
	thread := make(chan int)
	go func() {
		runtime.LockOSThread() // so that the thread ends with this goroutine
		p, err = Start(cmd)
		thread <- syscall.Gettid()
	}()
	// Go never ends the main thread.
	for id := <-thread; id != os.Getpid() && syscall.Tgkill(os.Getpid(), id, 0) == nil; {
		runtime.Gosched()
	}
	if err != nil {
		t.Fatal(err)
	}
	_ = p.Input().Close()
	if <-p.Done(); !p.State().Success() {
		t.Errorf("it ended with %v", p.State())
	}
}
