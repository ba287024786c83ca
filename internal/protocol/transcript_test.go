package protocol

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

var update = flag.Bool("update", false, "write the transcripts again")

// TestTranscripts plays each file in testdata, and compares what the replicas do with what it says.
// A line that begins with ">" is a command, and what follows is its result. The result of a command
// that begins with ">>" is left out. Heartbeats are never shown.
func TestTranscripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			want := readFile(t, file)
			got := playTranscript(t, want)
			if *update {
				if err := os.WriteFile(file, []byte(got), 0o644); err != nil {
					t.Fatal(err)
				}
			} else if got != want {
				t.Errorf("the replicas now do this; if that is meant, run go test ./internal/protocol -update\n%s", got)
			}
		})
	}
}

func TestTheProtocolPageQuotesTheTranscripts(t *testing.T) {
	quotes := regexp.MustCompile("(?s)```transcript (\\S+)\n(.*?)```").FindAllStringSubmatch(readFile(t, "../../docs/internals/protocol.md"), -1)
	if len(quotes) == 0 {
		t.Fatal("the page quotes none")
	}
	for _, quote := range quotes {
		for passage := range strings.SplitSeq(quote[2], "...\n") {
			if !strings.Contains(readFile(t, filepath.Join("testdata", quote[1])), passage) {
				t.Errorf("%s does not say:\n%s", quote[1], passage)
			}
		}
	}
}

func readFile(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func playTranscript(t *testing.T, text string) string {
	var c *testCluster
	var out strings.Builder
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, "r") {
			continue
		}
		out.WriteString(line)
		words := strings.Fields(line)
		switch {
		case !strings.HasPrefix(line, ">"):
			continue
		case words[1] == "cluster":
			c = newTestCluster(t, parseMode(t, words[2]))
		default:
			c.command(words[1], words[2:])
		}
		if words[0] == ">" {
			out.WriteString(c.out.String())
		}
		c.out.Reset()
	}
	return out.String()
}

func parseMode(t *testing.T, name string) cluster.Mode {
	mode, err := cluster.ParseMode(name)
	if err != nil {
		t.Fatal(err)
	}
	return mode
}

func (c *testCluster) command(name string, args []string) {
	replica := func(word string) wire.Replica { return wire.Replica(word[1] - '0') }
	switch name {
	case "write": // write NAME... at rN
		for _, write := range args[:len(args)-2] {
			c.write(replica(args[len(args)-1]), write)
		}
	case "switch": // switch MODE at rN
		if err := c.replicas[replica(args[2])].core.Switch(parseMode(c.t, args[0]), false); err != nil {
			c.t.Fatal(err)
		}
		c.settle()
	case "disconnect", "connect":
		c.setDown(replica(args[0]), name == "disconnect")
	case "wait":
		d, err := time.ParseDuration(args[0])
		if err != nil {
			c.t.Fatal(err)
		}
		c.wait(d)
	default:
		c.t.Fatalf("there is no command %q", name)
	}
}

func (c *testCluster) describe(message wire.Message) string {
	name := strings.TrimPrefix(fmt.Sprintf("%T", message), "*wire.")
	switch m := message.(type) {
	case *wire.Prepare:
		return fmt.Sprintf("%s view %d, %s", name, m.View, c.listSlots(m.Slot, m.Digest))
	case *wire.Endorse:
		return fmt.Sprintf("%s view %d, %s", name, m.View, c.listSlots(m.Slot, m.Digest))
	case *wire.Accept:
		return fmt.Sprintf("%s view %d, %s", name, m.View, c.listSlots(m.First, m.Digests...))
	case *wire.Commit:
		return name + " " + c.listSlots(m.First, m.Digests...)
	case *wire.StartViewChange:
		return fmt.Sprintf("%s view %d, %v", name, m.View, m.Mode)
	case *wire.ViewChange:
		text := fmt.Sprintf("%s view %d, mark %d", name, m.View, m.Mark.Slot)
		for _, cert := range m.Certificates {
			text += fmt.Sprintf(", %s of view %d", c.listSlots(cert.Slot, cert.Digest), cert.View)
		}
		return text
	case *wire.NewView:
		text := fmt.Sprintf("%s view %d, %v, primary r%d", name, m.View, m.Policy.Mode, m.Primary)
		if !m.Proxies.Empty() {
			text += fmt.Sprintf(", proxies %d", slices.Collect(m.Proxies.All()))
		}
		for i := range m.Entries {
			text += ", " + c.listSlots(m.Offer(i).Slot, m.Offer(i).Digest)
		}
		return text
	case *wire.MarkVote:
		return fmt.Sprint(name, " slot ", m.Slot)
	case *wire.MarkProof:
		return fmt.Sprint(name, " slot ", m.Slot)
	case *wire.Fetch:
		return name + " " + c.describeItem(m.Item)
	case *wire.Supply:
		return name + " " + c.describeItem(m.Item)
	}
	return name
}

func (c *testCluster) describeItem(item wire.Item) string {
	if item.Kind == wire.ItemDigests {
		return fmt.Sprintf("the digests of slots %d to %d", item.Index+1, item.Slot)
	}
	return "the batch of " + c.listSlots(item.Slot, item.Digest)
}

func (c *testCluster) listSlots(first wire.Slot, digests ...wire.Digest) string {
	var listed []string
	for i, digest := range digests {
		listed = append(listed, fmt.Sprintf("slot %d = %s", first+wire.Slot(i), c.names[digest]))
	}
	return strings.Join(listed, ", ")
}
