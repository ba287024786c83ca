package slowdisk

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/child"
)

// startSync runs a program that makes one sync: an fdatasync with --data, and else an fsync.
func startSync(t *testing.T, d *Disk, flags ...string) *child.Process {
	t.Helper()
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, []byte("x"), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command("sync", append(flags, file)...)
	child.KillWithParent(cmd)
	p, err := d.Start(cmd)
	if errors.Is(err, ErrUnsupported) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Kill)
	return p
}

func TestBothKindsOfSyncAreDelayed(t *testing.T) {
	const delay = 200 * time.Millisecond
	var d Disk
	d.SetDelay(delay)
	for i, flags := range [][]string{nil, {"--data"}} {
		began := time.Now()
		p := startSync(t, &d, flags...)
		<-p.Done()
		if took := time.Since(began); !p.State().Success() || took < delay || d.Syncs() != int64(i+1) {
			t.Errorf("sync %v ended with %v after %v, and %d syncs were seen", flags, p.State(), took, d.Syncs())
		}
	}
}

func TestAHungSyncEndsWithTheHangOrItsProcess(t *testing.T) {
	var d Disk
	d.SetDelay(Hung)
	killed, spared := startSync(t, &d), startSync(t, &d)
	for d.Syncs() < 2 && spared.State() == nil {
		time.Sleep(time.Millisecond)
	}
	killed.Kill()
	if spared.State() != nil {
		t.Fatalf("a sync on a hung disk ended with %v", spared.State())
	}
	d.SetDelay(0)
	if <-spared.Done(); !spared.State().Success() {
		t.Errorf("after the hang it ended with %v", spared.State())
	}
}
