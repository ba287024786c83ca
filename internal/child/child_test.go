package child

import (
	"io"
	"os/exec"
	"slices"
	"testing"
)

func TestAChildEndsWithItsInputAndAllItsLinesArrive(t *testing.T) {
	var lines []string
	cmd := exec.Command("cat")
	cmd.Stdout = Lines(func(line string) { lines = append(lines, line) })
	p, err := Start(cmd)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Kill()
	for _, piece := range []string{"one\ntw", "o\n\nthree\n"} {
		if _, err := io.WriteString(p.Input(), piece); err != nil {
			t.Fatal(err)
		}
	}
	if p.State() != nil {
		t.Fatal("it ended while its input was open")
	}
	_ = p.Input().Close()
	<-p.Done()
	if want := []string{"one", "two", "", "three"}; !p.State().Success() || !slices.Equal(lines, want) {
		t.Errorf("it ended with %v after %q, want %q", p.State(), lines, want)
	}
}
