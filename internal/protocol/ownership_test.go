package protocol

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"
)

// TestAFieldIsWrittenOnlyInTheFileThatDeclaresIt keeps each group of the core's state with one owner.
func TestAFieldIsWrittenOnlyInTheFileThatDeclaresIt(t *testing.T) {
	paths, err := filepath.Glob("*.go")
	if err != nil {
		t.Fatal(err)
	}
	fset := token.NewFileSet()
	var files []*ast.File
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(fset, path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	// Without an importer the check has errors, but it finds the fields of this package's own types.
	info := &types.Info{Uses: map[*ast.Ident]types.Object{}}
	_, _ = (&types.Config{Error: func(error) {}}).Check("protocol", fset, files, info)

	writes := 0
	for _, file := range files {
		for node := range ast.Preorder(file) {
			for _, target := range assigned(node) {
				field := writtenField(target, info)
				if field == nil {
					continue
				}
				writes++
				// The types in host.go are messages to the host, and no state.
				owner, at := fset.File(field.Pos()).Name(), fset.Position(target.Pos())
				if owner != at.Filename && owner != "host.go" {
					t.Errorf("%v writes %s, which belongs to %s", at, field.Name(), owner)
				}
			}
		}
	}
	if writes < 100 {
		t.Errorf("only %d writes were found", writes)
	}
}

func assigned(node ast.Node) []ast.Expr {
	switch n := node.(type) {
	case *ast.AssignStmt:
		return n.Lhs
	case *ast.IncDecStmt:
		return []ast.Expr{n.X}
	}
	return nil
}

// writtenField returns the innermost of this package's fields that an assignment changes, or nil.
func writtenField(target ast.Expr, info *types.Info) types.Object {
	switch e := target.(type) {
	case *ast.SelectorExpr:
		if field := info.Uses[e.Sel]; field != nil {
			return field
		}
		return writtenField(e.X, info)
	case *ast.IndexExpr:
		return writtenField(e.X, info)
	}
	return nil
}
