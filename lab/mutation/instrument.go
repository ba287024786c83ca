package main

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

//go:embed toggle/toggle.go
var toggleSource []byte

// toggleDir is where the overlay puts package toggle in the product's module.
const toggleDir = "internal/toggle"

// splice replaces the source from start to end. Among those at one offset, the lowest rank goes first.
type splice struct {
	start, end, rank int
	text             string
}

// splices turn a site into the mutant of that number. An outer site must have the lower number.
func (s site) splices(number int) []splice {
	call := fmt.Sprintf("toggle.%s(%d", s.function, number)
	around := func(before, after string) []splice {
		return []splice{{s.start, s.start, number, before}, {s.end, s.end, -number, after}}
	}
	switch s.function {
	case "Differs":
		return around(fmt.Sprintf("if %s) { %s } else { ", call, s.instead), " }")
	case "Force":
		return around(fmt.Sprintf("%s, %t, ", call, s.forced), ")")
	}
	return append(around(call+", ", ")"), splice{s.operator[0], s.operator[1], 0, ","})
}

// writeInstrumented returns an overlay in dir, in which sites[i] is mutant i+1.
func writeInstrumented(ctx context.Context, root, dir string, sites []site) (overlay string, err error) {
	module, err := output(ctx, root, "go", "list", "-m")
	if err != nil {
		return "", err
	}
	byFile := map[string][]splice{}
	for i, s := range sites {
		path := filepath.Join(root, s.path)
		byFile[path] = append(byFile[path], s.splices(i+1)...)
	}
	files := map[string][]byte{filepath.Join(root, toggleDir, "toggle.go"): toggleSource}
	for path, splices := range byFile {
		source, err := os.ReadFile(path)
		if err != nil {
			return "", err
		}
		head, err := parser.ParseFile(token.NewFileSet(), path, source, parser.PackageClauseOnly)
		if err != nil {
			return "", err
		}
		at := int(head.Name.End() - head.FileStart)
		splices = append(splices, splice{at, at, 0, fmt.Sprintf("; import %q", strings.TrimSpace(module)+"/"+toggleDir)})
		slices.SortFunc(splices, func(a, b splice) int { return cmp.Or(a.start-b.start, a.rank-b.rank) })
		var changed []byte
		done := 0
		for _, s := range splices {
			changed, done = append(append(changed, source[done:s.start]...), s.text...), s.end
		}
		files[path] = append(changed, source[done:]...)
	}
	return writeOverlay(files, dir)
}
