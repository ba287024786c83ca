package execution

import (
	"bytes"
	"crypto/ed25519"
	"math/rand/v2"
	"testing"

	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

func rotate(t *testing.T, k *seal.Keyring) {
	t.Helper()
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	wrapped, err := k.Rotate([][32]byte{wire.Ed25519(key).Public()}, rand.NewChaCha8([32]byte{byte(k.Current())}))
	check(t, err)
	check(t, k.Load(wrapped, key))
}

func sealedReplica(t *testing.T, generations int) *replica {
	keyring := seal.NewKeyring([16]byte{})
	for range generations {
		rotate(t, keyring)
	}
	app := new(ledger)
	return &replica{Executor: NewSealed(app, DefaultLimits(1<<30), keyring), t: t, ledger: app}
}

func (r *replica) seal(q wire.Request) wire.Request {
	r.t.Helper()
	inner, err := wire.ParseRequest(q.Sign(unsigned))
	check(r.t, err)
	outer, err := SealRequest(inner, r.keyring, unsigned, rand.NewChaCha8([32]byte{}))
	check(r.t, err)
	return outer
}

func TestSealedRequestsRunAndAlteredOnesDoNothing(t *testing.T) {
	r := sealedReplica(t, 1)
	r.expect(wire.OutcomeRegistered, r.seal(register(1, 0)))
	write := r.seal(request(wire.RequestApply, 1, firstSession, 1, 1, "secret"))
	if bytes.Contains(write.Encoded, []byte("secret")) {
		t.Fatal("the sealed request shows its operation")
	}
	altered := write
	altered.Body = bytes.Clone(write.Body)
	altered.Body[len(altered.Body)-1] ^= 1
	if answers := r.apply(altered); len(answers) != 0 || len(r.ledger.text) != 0 {
		t.Fatalf("altered ciphertext gave %v and the state %q", answers, r.ledger.text)
	}
	if r.expect(wire.OutcomeDone, write); !bytes.Contains(r.ledger.text, []byte("secret")) {
		t.Fatalf("the state is %q", r.ledger.text)
	}
}

func TestASnapshotIsSealedUnderTheNewestKeyThatTheLogHasUsed(t *testing.T) {
	retired, ahead := sealedReplica(t, 1), sealedReplica(t, 2)
	first := retired.seal(register(1, 0))
	retired.apply(first)
	ahead.apply(first)
	if !bytes.Equal(retired.snapshot(), ahead.snapshot()) {
		t.Fatal("a replica that already knows the next key seals the same slot differently")
	}
	ahead.expect(wire.OutcomeDone, ahead.seal(request(wire.RequestApply, 1, firstSession, 1, 1, "secret")))
	content := ahead.snapshot()
	if bytes.Contains(content, []byte("secret")) {
		t.Fatal("the snapshot shows the state")
	}
	wantError(t, retired.restore(ahead.At(), content), "no key of generation 2")

	fresh := sealedReplica(t, 2)
	check(t, fresh.restore(ahead.At(), content))
	if !bytes.Equal(fresh.snapshot(), ahead.snapshot()) {
		t.Fatal("a restored replica seals another snapshot")
	}
}
