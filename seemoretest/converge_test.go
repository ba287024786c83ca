package seemoretest_test

import (
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/seemoretest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// notebook keeps all operations, each with a suffix.
type notebook struct {
	text, suffix string
	forgetful    bool
}

func (n *notebook) Apply(op []byte) []byte {
	n.text += string(op) + n.suffix
	return nil
}

func (n *notebook) Snapshot() (io.WriterTo, error) { return strings.NewReader(n.text), nil }

func (n *notebook) Restore(r io.Reader) error {
	text, err := io.ReadAll(r)
	if !n.forgetful {
		n.text = string(text)
	}
	return err
}

// witness notes a fatal error instead of failing the test.
type witness struct {
	testing.TB
	fatal string
}

func (w *witness) Fatalf(format string, args ...any) {
	w.fatal = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestCheckConverged(t *testing.T) {
	for name, test := range map[string]struct {
		newApp func(id int) seemore.StateMachine
		want   string
	}{
		"sound":             {func(int) seemore.StateMachine { return new(notebook) }, ""},
		"not deterministic": {func(id int) seemore.StateMachine { return &notebook{suffix: fmt.Sprint(id)} }, "replicas 0 and 1 differ from byte 4 on"},
		"lossy restore":     {func(int) seemore.StateMachine { return &notebook{forgetful: true} }, "does not survive Restore"},
	} {
		t.Run(name, func(t *testing.T) {
			w := &witness{TB: t}
			c := seemoretest.Start(w, test.newApp, seemoretest.Options{Shape: cluster.Shape{Private: 3, Crash: 1}})
			if _, err := c.Client().Apply(t.Context(), []byte("note")); err != nil {
				t.Fatal(err)
			}
			var check sync.WaitGroup
			check.Go(c.CheckConverged)
			if check.Wait(); !strings.Contains(w.fatal, test.want) || (w.fatal == "") != (test.want == "") {
				t.Fatalf("the check said %q, want %q", w.fatal, test.want)
			}
		})
	}
}
