package keyring

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/seemore-smr/seemore/internal/atomicfile"
	"github.com/seemore-smr/seemore/internal/auth"
)

// A restored or recovered cluster has new keys, and none of them opens the keyring in its state.
// So the secret that does travels beside the state, and never inside it: at the head of a backup's
// content, and from there into a file in each new private replica's folder. The first of those
// replicas to run wraps the keyring for the new members, and each then deletes its file.

// Secret opens one stored keyring, as a holder's key does.
type Secret [32]byte

// Secret returns that of a stored keyring, if there is one and the holder can open it.
func (h Holder) Secret(stored auth.Keyring) (_ Secret, ok bool) {
	keyring, err := h.Open(stored)
	if err != nil || stored.Version == 0 {
		return Secret{}, false
	}
	return Secret(keyring.keys.Secret()), true
}

// secretHead stands before the secret in a backup, and before the secrets in the file. The store
// refuses a snapshot that begins with it, so a restore that overlooked it would not go unnoticed.
const secretHead = "SeeMoRe password key 1\n"

// ForBackup returns a state's snapshot as a backup holds it: if it is the built-in store's and has
// passwords, with their secret in front. A backup must never be shown to a public replica.
func (h Holder) ForBackup(snapshot io.WriterTo) io.WriterTo {
	if view, ok := snapshot.(interface{ Auth() *auth.State }); ok {
		if secret, ok := h.Secret(view.Auth().Keyring); ok {
			return withSecret{secret, snapshot}
		}
	}
	return snapshot
}

type withSecret struct {
	secret   Secret
	snapshot io.WriterTo
}

func (s withSecret) WriteTo(w io.Writer) (int64, error) {
	head, err := w.Write(append([]byte(secretHead), s.secret[:]...))
	if err != nil {
		return int64(head), err
	}
	rest, err := s.snapshot.WriteTo(w)
	return int64(head) + rest, err
}

// TakeSecret undoes ForBackup. It returns one secret or none, and leaves content at the snapshot.
func TakeSecret(content *bufio.Reader) ([]Secret, error) {
	start, err := content.Peek(len(secretHead) + len(Secret{}))
	if secret, found := bytes.CutPrefix(start, []byte(secretHead)); found && err == nil {
		secrets := []Secret{Secret(secret)}
		_, err = content.Discard(len(start))
		return secrets, err
	}
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	return nil, err
}

const inheritedFile = "inherited.passkey"

// Bequeath puts secrets, if there are any, into a new private replica's folder.
func Bequeath(dir string, secrets []Secret) error {
	if len(secrets) == 0 {
		return nil
	}
	data := []byte(secretHead)
	for _, secret := range secrets {
		data = append(data, secret[:]...)
	}
	return atomicfile.Replace(filepath.Join(dir, inheritedFile), data, 0o600)
}

// Inherited returns what Bequeath has put into a folder. A replica without a folder has nothing.
func Inherited(dir string) (secrets []Secret, err error) {
	if dir == "" {
		return nil, nil
	}
	path := filepath.Join(dir, inheritedFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	data, found := bytes.CutPrefix(data, []byte(secretHead))
	if !found || len(data)%len(Secret{}) != 0 {
		return nil, fmt.Errorf("%s is damaged, or from a newer release", path)
	}
	for secret := range slices.Chunk(data, len(Secret{})) {
		secrets = append(secrets, Secret(secret))
	}
	return secrets, nil
}

// Disinherit deletes what Bequeath has put into a folder, if anything.
func Disinherit(dir string) error {
	if err := os.Remove(filepath.Join(dir, inheritedFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
