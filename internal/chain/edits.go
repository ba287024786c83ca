package chain

import (
	"bytes"
	"fmt"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// CheckEdits refuses a cluster file that differs from the recorded membership of its epoch in more
// than may be edited. Members that count quorums differently can commit two logs.
func CheckEdits(folder *cluster.Folder, recorded wire.Membership) error {
	if folder.Config.Epoch != recorded.Epoch {
		return nil
	}
	file, recorded := wire.Membership{Config: folder.Config, Auto: recorded.Auto}, recorded.WithEdits(folder.Config)
	if folder.Role == cluster.RoleClient {
		file, recorded = file.Abridged(), recorded.Abridged()
	}
	if bytes.Equal(file.Encode(), recorded.Encode()) {
		return nil
	}
	return fmt.Errorf("%s differs from the membership that this folder has recorded for epoch %d: %s. Members that disagree on that "+
		"can lose data, so undo the edit, or copy the file from another folder. Only addresses, listen and timeout may be edited. "+
		"Change the rest with seemore member or, if no quorum is left, make a new cluster with seemore recover",
		filepath.Join(folder.Dir, "cluster.toml"), recorded.Epoch, strings.Join(differences(file.Config, recorded.Config), "; "))
}

var wordStart = regexp.MustCompile(`\B[A-Z][a-z]`)

// differences names each setting that differs. It goes by the fields, so that it misses no new one.
func differences(file, recorded cluster.Config) (lines []string) {
	got, want := reflect.ValueOf(file), reflect.ValueOf(recorded)
	for i := range got.NumField() {
		a, b := got.Field(i), want.Field(i)
		name := strings.ToLower(wordStart.ReplaceAllString(got.Type().Field(i).Name, "_$0"))
		switch kind := a.Kind(); {
		case fmt.Sprint(a) == fmt.Sprint(b):
		case name == "format":
			lines = append(lines, fmt.Sprintf("version is %v, not %v", a, b))
		case name == "founding":
			lines = append(lines, "first_version, first_private or first_operators has changed")
		case kind == reflect.Slice && a.Len() != b.Len() && name != "keyring":
			lines = append(lines, fmt.Sprintf("the number of %s is %d, not %d", name, a.Len(), b.Len()))
		case kind == reflect.Slice || kind == reflect.Struct:
			lines = append(lines, "something in "+name+" has changed")
		default:
			lines = append(lines, fmt.Sprintf("%s is %v, not %v", name, a, b))
		}
	}
	return lines
}
