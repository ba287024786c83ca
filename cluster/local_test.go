package cluster

import (
	"bytes"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestLocalCommitNeedsTwoPrivateCopiesAndAPublicCloud(t *testing.T) {
	for shape, want := range map[Shape]string{
		{Private: 2, Public: 4, Crash: 1, Byzantine: 1}: "",
		{Private: 2, Public: 1, Crash: 1}:               "",
		{Private: 1, Public: 4, Byzantine: 1}:           "c ≥ 1",
		{Public: 4, Byzantine: 1}:                       "c ≥ 1",
		{Private: 3, Crash: 1}:                          "P > m + k",
		{Private: 5, Public: 1, Crash: 1, Byzantine: 1}: "P > m + k",
	} {
		err := shape.CheckLocalCommit()
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", shape, err, want)
		}
	}
}

func TestLocalCommitIsInTheFileAndNeedsFormat2(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "c")
	spec := Spec{Crash: 1, Byzantine: 1, Private: []string{"a:1", "b:1"}, Public: []string{"c:1", "d:1", "e:1", "f:1"}, LocalCommit: true}
	if _, err := Init(dir, spec); err != nil {
		t.Fatal(err)
	}
	folder, err := Open(filepath.Join(dir, "replica-2"))
	if err != nil || !folder.Config.LocalCommit {
		t.Fatalf("the setting was not read back: %v", err)
	}
	if modes := folder.Config.Shape().Modes(); !slices.Equal(modes, []Mode{Lion}) {
		t.Errorf("it has the modes %v", modes)
	}
	file := bytes.Replace(formatFile(folder.Config), []byte("local_commit = true"), nil, 1)
	if _, _, err := parseFile(file); err == nil || !strings.Contains(err.Error(), `"local_commit" is missing`) {
		t.Errorf("without its line the file gave %v", err)
	}
	old := folder.Config.Abridged()
	if old.LocalCommit = true; !errors.Is(old.Validate(), ErrNeedsUpgrade) {
		t.Errorf("in format 1 it gave %v", old.Validate())
	}
}
