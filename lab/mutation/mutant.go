package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/tools/txtar"
)

// mutant is a planted fault: some edits to the product's source.
type mutant struct {
	name, description string
	scenario          string // a pattern for go test -run, or empty
	testPackage       string // where that test is
	// beyondSeeds is the reason why no seed can reach the fault, if its file gives one.
	beyondSeeds string
	edits       []edit
}

type edit struct {
	path     string // from the repository's root
	old, new []byte
}

func loadMutants(dir string) ([]mutant, error) {
	paths, err := filepath.Glob(filepath.Join(dir, "*.txtar"))
	if err != nil || len(paths) == 0 {
		return nil, errors.Join(fmt.Errorf("no mutants in %s: run this in lab/", dir), err)
	}
	var mutants []mutant
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		m, err := parseMutant(strings.TrimSuffix(filepath.Base(path), ".txtar"), data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		mutants = append(mutants, m)
	}
	return mutants, nil
}

// parseMutant drops each section's last newline, so that an edit may cover part of a line.
func parseMutant(name string, data []byte) (mutant, error) {
	archive := txtar.Parse(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")))
	m := mutant{name: name, testPackage: "./internal/sim"}
	for line := range strings.Lines(string(archive.Comment)) {
		if pattern, found := strings.CutPrefix(line, "scenario:"); found {
			m.scenario = strings.TrimSpace(pattern)
		} else if path, found := strings.CutPrefix(line, "package:"); found {
			m.testPackage = strings.TrimSpace(path)
		} else if reason, found := strings.CutPrefix(line, "no seed:"); found {
			m.beyondSeeds = strings.TrimSpace(reason)
		} else {
			m.description = strings.TrimSpace(m.description + " " + line)
		}
	}
	if m.description == "" || len(archive.Files) == 0 || len(archive.Files)%2 != 0 {
		return mutant{}, errors.New("a mutant is a description and then pairs of sections")
	}
	if m.beyondSeeds != "" && m.scenario == "" {
		return mutant{}, errors.New("a mutant that no seed reaches must name a test")
	}
	for i := 0; i < len(archive.Files); i += 2 {
		before, after := archive.Files[i], archive.Files[i+1]
		path, found := strings.CutSuffix(before.Name, " old")
		if !found || after.Name != path+" new" {
			return mutant{}, fmt.Errorf("sections %q and %q are not PATH old and PATH new", before.Name, after.Name)
		}
		newline := []byte("\n")
		m.edits = append(m.edits, edit{path, bytes.TrimSuffix(before.Data, newline), bytes.TrimSuffix(after.Data, newline)})
	}
	return m, nil
}

// apply returns the changed files by absolute path. It writes nothing.
func (m mutant) apply(root string) (map[string][]byte, error) {
	files := map[string][]byte{}
	for _, e := range m.edits {
		path := filepath.Join(root, filepath.FromSlash(e.path))
		source, edited := files[path]
		if !edited {
			var err error
			if source, err = os.ReadFile(path); err != nil {
				return nil, err
			}
		}
		if n := bytes.Count(source, e.old); n != 1 {
			return nil, fmt.Errorf("%s has this text %d times, and must have it once:\n%s", e.path, n, e.old)
		}
		files[path] = bytes.Replace(source, e.old, e.new, 1)
	}
	return files, nil
}

// writeOverlay puts the changed files in dir, and returns the file that go's -overlay flag takes.
func writeOverlay(files map[string][]byte, dir string) (string, error) {
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for path, source := range files {
		overlay.Replace[path] = filepath.Join(dir, fmt.Sprint(len(overlay.Replace), ".go"))
		if err := os.WriteFile(overlay.Replace[path], source, 0o600); err != nil {
			return "", err
		}
	}
	encoded, err := json.Marshal(overlay)
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "overlay.json")
	return path, os.WriteFile(path, encoded, 0o600)
}
