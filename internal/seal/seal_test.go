package seal

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"flag"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

var update = flag.Bool("update", false, "write the fixtures")

func keyOf(n byte) ed25519.PrivateKey { return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, 32)) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wrap(from *Keyring, holders ...byte) []byte {
	var recipients [][32]byte
	for _, n := range holders {
		recipients = append(recipients, [32]byte(keyOf(n)[32:]))
	}
	return must(from.Rotate(recipients, rand.NewChaCha8([32]byte{byte(from.Current()), holders[0]})))
}

func load(t testing.TB, wrapped []byte, holder byte) *Keyring {
	t.Helper()
	k := NewKeyring([16]byte{1})
	if err := k.Load(wrapped, keyOf(holder)); err != nil {
		t.Fatal(err)
	}
	return k
}

func first(t testing.TB) *Keyring { return load(t, wrap(NewKeyring([16]byte{1}), 1, 2, 9), 1) }

func sealStream(k *Keyring, name string, plain []byte) []byte {
	var out bytes.Buffer
	w := must(k.NewWriter(&out, k.Current(), []byte(name)))
	for piece := range slices.Chunk(plain, 10_000) {
		must(w.Write(piece))
	}
	must(0, w.Close())
	return out.Bytes()
}

func openStream(k *Keyring, name string, sealed []byte) ([]byte, error) {
	r, err := k.NewReader(bytes.NewReader(sealed), []byte(name))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

func TestRotationShutsOutTheRetiredAndLetsNewHoldersReadThePast(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	retired := first(t)
	before := must(retired.Seal([]byte("before"), random))
	wrapped := wrap(retired, 2, 3, 9)
	if err := retired.Load(wrapped, keyOf(1)); !errors.Is(err, ErrWrongKey) {
		t.Fatalf("the retired key loads the next keyring: %v", err)
	}
	after := must(load(t, wrapped, 2).Seal([]byte("after"), random))
	if _, _, err := retired.Open(after); !errors.Is(err, ErrUnreadable) {
		t.Fatalf("the retired keyring opens a later message: %v", err)
	}
	for _, holder := range []byte{3, 9} {
		for want, sealed := range map[string][]byte{"before": before, "after": after} {
			if got, _, err := load(t, wrapped, holder).Open(sealed); err != nil || string(got) != want {
				t.Errorf("holder %d reads %q, %v, not %q", holder, got, err, want)
			}
		}
	}
}

func TestAKeyringMustContinueTheLoadedOneInItsOwnCluster(t *testing.T) {
	unrelated := wrap(NewKeyring([16]byte{1}), 2, 1)
	if err := first(t).Load(unrelated, keyOf(1)); err == nil {
		t.Error("an unrelated keyring was loaded")
	}
	if err := NewKeyring([16]byte{2}).Load(unrelated, keyOf(1)); !errors.Is(err, ErrUnreadable) {
		t.Errorf("another cluster's keyring: %v", err)
	}
}

func TestEveryChangeToAMessageIsNoticed(t *testing.T) {
	k, random := first(t), rand.NewChaCha8([32]byte{})
	sealed := must(k.Seal([]byte("secret"), random))
	if again := must(k.Seal([]byte("secret"), random)); bytes.Equal(sealed, again) || bytes.Contains(sealed, []byte("secret")) {
		t.Fatal("the ciphertext gives the message away")
	}
	for i := range sealed {
		changed := slices.Clone(sealed)
		changed[i] ^= 1
		for _, bad := range [][]byte{changed, sealed[:i]} {
			if _, _, err := k.Open(bad); err == nil {
				t.Fatalf("a change or cut at byte %d went unnoticed", i)
			}
		}
	}
}

func TestStreamsRoundTripAndRepeat(t *testing.T) {
	k := first(t)
	for _, size := range []int{0, 1, chunkBytes - 1, chunkBytes, chunkBytes + 1, 3 * chunkBytes} {
		plain := bytes.Repeat([]byte{7}, size)
		sealed := sealStream(k, "slot", plain)
		if got, err := openStream(k, "slot", sealed); err != nil || !bytes.Equal(got, plain) {
			t.Errorf("%d bytes come back as %d, %v", size, len(got), err)
		}
		if !bytes.Equal(sealed, sealStream(k, "slot", plain)) {
			t.Errorf("%d bytes are sealed in two ways", size)
		}
	}
	nonce := func(plain string) []byte { return sealStream(k, "slot", []byte(plain))[headerBytes:][:24] }
	if bytes.Equal(nonce("a"), nonce("b")) {
		t.Error("two states at one slot share a nonce")
	}
}

func TestChunksCannotBeMovedOrLeftOut(t *testing.T) {
	k := first(t)
	sealed := sealStream(k, "slot", make([]byte, 2*chunkBytes+5))
	header, chunks := sealed[:headerBytes], slices.Collect(slices.Chunk(sealed[headerBytes:], sealedChunkBytes))
	for name, bad := range map[string][]byte{
		"swapped":        slices.Concat(header, chunks[1], chunks[0], chunks[2]),
		"one left out":   slices.Concat(header, chunks[0], chunks[2]),
		"cut at a chunk": slices.Concat(header, chunks[0], chunks[1]),
		"cut inside":     sealed[:len(sealed)-1],
		"extended":       append(slices.Clone(sealed), 0),
		"another slot's": sealStream(k, "other", nil),
	} {
		if _, err := openStream(k, "slot", bad); !errors.Is(err, ErrUnreadable) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestFormat1StillOpensAndANewerOneIsRefused(t *testing.T) {
	path := func(name string) string { return filepath.Join("testdata", "v1", name) }
	if *update {
		wrapped := wrap(first(t), 1, 9)
		k := load(t, wrapped, 1)
		must(0, os.MkdirAll(path(""), 0o755))
		must(0, os.WriteFile(path("keyring"), wrapped, 0o644))
		must(0, os.WriteFile(path("message"), must(k.Seal([]byte("message"), rand.NewChaCha8([32]byte{}))), 0o644))
		must(0, os.WriteFile(path("stream"), sealStream(k, "name", []byte("stream")), 0o644))
	}
	wrapped, message, stream := must(os.ReadFile(path("keyring"))), must(os.ReadFile(path("message"))), must(os.ReadFile(path("stream")))
	k := load(t, wrapped, 9)
	if got, n, err := k.Open(message); err != nil || string(got) != "message" || n != 2 {
		t.Errorf("the message is %q of generation %d, %v", got, n, err)
	}
	if got, err := openStream(k, "name", stream); err != nil || string(got) != "stream" {
		t.Errorf("the stream is %q, %v", got, err)
	}
	wrapped[0], message[0], stream[0] = version+1, version+1, version+1
	_, _, messageErr := k.Open(message)
	_, streamErr := openStream(k, "name", stream)
	for _, err := range []error{k.Load(wrapped, keyOf(9)), messageErr, streamErr} {
		if !errors.Is(err, ErrNewerFormat) {
			t.Errorf("a newer format gives %v", err)
		}
	}
}

func FuzzOnlyWhatWasSealedOpens(f *testing.F) {
	k := first(f)
	wrapped := wrap(k, 1)
	message, stream := must(k.Seal([]byte("m"), rand.NewChaCha8([32]byte{}))), sealStream(k, "", []byte("s"))
	for _, seed := range [][]byte{wrapped, message, stream, nil} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, messageErr := k.Open(data)
		_, streamErr := openStream(k, "", data)
		loadErr := NewKeyring([16]byte{1}).Load(data, keyOf(1))
		if (messageErr == nil) != bytes.Equal(data, message) || (streamErr == nil) != bytes.Equal(data, stream) ||
			(loadErr == nil) != bytes.Equal(data, wrapped) {
			t.Fatalf("%x opens as: %v, %v, %v", data, messageErr, streamErr, loadErr)
		}
	})
}
