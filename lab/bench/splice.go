package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// hardwarePart is filled like an experiment's part of a page.
const hardwarePart = "hardware"

// A page keeps its own prose, and marks the place of each experiment's tables.
var markedPart = regexp.MustCompile(`(?s)(<!-- bench (\w+) -->\n).*?(<!-- end -->)`)

func readDoc(path string) (string, error) {
	text, err := os.ReadFile(path)
	if err == nil && !markedPart.Match(text) {
		err = fmt.Errorf("%s needs a line such as <!-- bench etcd --> and, after it, <!-- end -->", path)
	}
	return string(text), err
}

// fillDoc replaces the marked parts of a page for which there are results in the folder out.
func fillDoc(path, out string, parts map[string]string) error {
	text, err := readDoc(path)
	from, fromErr := filepath.Abs(filepath.Dir(path))
	to, toErr := filepath.Abs(out)
	way, wayErr := filepath.Rel(from, to)
	if err := errors.Join(err, fromErr, toErr, wayErr); err != nil {
		return err
	}
	text = markedPart.ReplaceAllStringFunc(text, func(old string) string {
		marks := markedPart.FindStringSubmatch(old)
		part, measured := parts[marks[2]]
		if !measured {
			return old
		}
		return marks[1] + "\n" + strings.ReplaceAll(part, imageFolder, filepath.ToSlash(way)+"/") + marks[3]
	})
	return os.WriteFile(path, []byte(text), 0o644)
}
