// Package login checks passwords and tokens, on a private replica and outside the log.
package login

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"runtime"
	"sync"
	"time"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/time/rate"
)

// The costs of bcrypt that are accepted. Each step doubles the time: the default takes some 60 ms,
// and the highest some seconds, during which other logins may wait.
const (
	MinCost     = bcrypt.MinCost
	DefaultCost = bcrypt.DefaultCost
	MaxCost     = 16
)

// MaxPasswordBytes is all that bcrypt reads of a password.
const MaxPasswordBytes = 72

const (
	// One address may give this many wrong passwords for one user at once, and then one each failureInterval.
	failureBurst    = 10
	failureInterval = time.Second
	// maxWaiting bounds the calls that wait for their turn, and maxWaitingPerAddress those of one address.
	maxWaiting           = 8192
	maxWaitingPerAddress = 1024
	// assuredPerAddress may wait however many others do, so that a flood cannot shut everybody out.
	assuredPerAddress = 4
	// maxRemembered bounds the right passwords that are remembered, and the counts of wrong ones.
	maxRemembered = 1 << 16
)

// Why a password is not accepted.
var (
	ErrWrongPassword = errors.New("the password is wrong")
	ErrTooManyLogins = errors.New("too many logins")
)

// Hasher does all of a replica's work with bcrypt, so that it stays out of the way of commits.
// It is safe for concurrent use.
//
// It hashes on a quarter of the processors, or on one for half of the time. Addresses take turns,
// so a flood from one delays another by a single hash. A password that was right is remembered,
// as a keyed digest in memory: etcd's client logs in again for every stream that it opens.
type Hasher struct {
	cost  int
	slots chan struct{}
	// rests says that a slot stays taken for as long again as its hash took.
	rests     bool
	digestKey []byte

	attempts  turns[attempt]
	addresses turns[string]

	mu       sync.Mutex
	waiting  map[string]int // by address
	total    int
	right    map[[sha256.Size]byte]struct{}
	failures map[attempt]*rate.Limiter
}

type attempt struct{ address, user string }

// NewHasher returns a hasher that makes new hashes at a cost.
func NewHasher(cost int) *Hasher {
	quarter := runtime.GOMAXPROCS(0) / 4
	return &Hasher{
		cost: cost, slots: make(chan struct{}, max(quarter, 1)), rests: quarter == 0, digestKey: []byte(rand.Text()),
		waiting: map[string]int{}, right: map[[sha256.Size]byte]struct{}{}, failures: map[attempt]*rate.Limiter{},
	}
}

// Hash returns the hash of a new password, for a caller at an address.
func (h *Hasher) Hash(ctx context.Context, address, password string) (hash []byte, err error) {
	if !h.enter(address) {
		return nil, ErrTooManyLogins
	}
	defer h.leave(address)
	err = h.inTurn(ctx, address, func() (err error) {
		hash, err = bcrypt.GenerateFromPassword([]byte(password), h.cost)
		return err
	})
	return hash, err
}

// Check compares a password with a user's hash. No password matches an empty hash.
func (h *Hasher) Check(ctx context.Context, address, user string, hash []byte, password string) error {
	if !h.enter(address) {
		return ErrTooManyLogins
	}
	defer h.leave(address)
	// One attempt at a time, so that a burst of guesses is counted before it is answered, and a
	// burst of right passwords costs one hash.
	who := attempt{address, user}
	release, err := h.attempts.take(ctx, who)
	if err != nil {
		return err
	}
	defer release()

	digest := h.digest(hash, password)
	known, allowed := h.recall(who, digest)
	switch {
	case !allowed:
		return ErrTooManyLogins
	case known:
		return nil
	}
	err = ErrWrongPassword
	if cost, unreadable := bcrypt.Cost(hash); unreadable == nil && cost <= MaxCost {
		err = h.inTurn(ctx, address, func() error {
			if bcrypt.CompareHashAndPassword(hash, []byte(password)) != nil {
				return ErrWrongPassword
			}
			return nil
		})
	}
	// A caller that gave up counts too: it has learned that the password is not the remembered one.
	h.record(who, digest, err == nil)
	return err
}

func (h *Hasher) digest(hash []byte, password string) [sha256.Size]byte {
	mac, ofHash := hmac.New(sha256.New, h.digestKey), sha256.Sum256(hash)
	mac.Write(ofHash[:])
	mac.Write([]byte(password))
	return [sha256.Size]byte(mac.Sum(nil))
}

// recall allows nothing while the failures are used up, not the right password either. Otherwise
// a guesser would learn from each refusal, at any rate.
func (h *Hasher) recall(who attempt, digest [sha256.Size]byte) (known, allowed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	_, known = h.right[digest]
	failures := h.failures[who]
	return known, failures == nil || failures.Tokens() >= 1
}

func (h *Hasher) record(who attempt, digest [sha256.Size]byte, right bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if right {
		makeRoom(h.right)
		h.right[digest] = struct{}{}
		return
	}
	if h.failures[who] == nil {
		makeRoom(h.failures)
		h.failures[who] = rate.NewLimiter(rate.Every(failureInterval), failureBurst)
	}
	h.failures[who].Allow()
}

// makeRoom drops one entry of a full map, which no caller can choose.
func makeRoom[K comparable, V any](m map[K]V) {
	for key := range m {
		if len(m) < maxRemembered {
			return
		}
		delete(m, key)
	}
}

func (h *Hasher) enter(address string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if (h.total >= maxWaiting && h.waiting[address] >= assuredPerAddress) || h.waiting[address] >= maxWaitingPerAddress {
		return false
	}
	h.total++
	h.waiting[address]++
	return true
}

func (h *Hasher) leave(address string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.total--
	if h.waiting[address]--; h.waiting[address] == 0 {
		delete(h.waiting, address)
	}
}

// inTurn runs work in a free slot. Each address has one call in the queue for those.
func (h *Hasher) inTurn(ctx context.Context, address string, work func() error) error {
	release, err := h.addresses.take(ctx, address)
	if err != nil {
		return err
	}
	defer release()
	select {
	case h.slots <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	began := time.Now()
	err = work()
	if h.rests {
		time.AfterFunc(time.Since(began), func() { <-h.slots })
	} else {
		<-h.slots
	}
	return err
}
