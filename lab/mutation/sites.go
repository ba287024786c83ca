package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
)

// site is a generated mutant: a place in the source, and the change to make there.
type site struct {
	// key names the package, the function and the change, so that it outlives edits elsewhere.
	key  string
	path string // from the repository's root
	line int

	// The code from start to end is passed to a function of package toggle, or is put behind one.
	start, end int
	function   string
	forced     bool   // what a dropped condition becomes
	operator   [2]int // where a comparison's operator starts and ends
	instead    string // what is left of a dropped statement
}

// findSites lists every mutant of the packages in and below dirs, an outer one before those within it.
func findSites(root string, dirs []string) (sites []site, err error) {
	tree, seen := os.DirFS(root), map[string]int{}
	visit := func(file string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(file) != ".go" || strings.HasSuffix(file, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(tree, file)
		if err != nil {
			return err
		}
		found, err := sitesInFile(file, source)
		for _, s := range found {
			if seen[s.key]++; seen[s.key] > 1 {
				s.key += fmt.Sprintf(" #%d", seen[s.key])
			}
			sites = append(sites, s)
		}
		return err
	}
	for _, dir := range dirs {
		if err := fs.WalkDir(tree, dir, visit); err != nil {
			return nil, err
		}
	}
	return sites, nil
}

// assertions are checks themselves. No test of correct code can miss one that is dropped.
var assertions = []string{"assert", "checkInvariants"}

type siteFinder struct {
	file     *token.File
	source   []byte
	function string
	sites    []site
}

func sitesInFile(file string, source []byte) ([]site, error) {
	files := token.NewFileSet()
	parsed, err := parser.ParseFile(files, file, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	f := siteFinder{file: files.File(parsed.Pos()), source: source}
	for _, declaration := range parsed.Decls {
		function, ok := declaration.(*ast.FuncDecl)
		if !ok || function.Body == nil || slices.Contains(assertions, function.Name.Name) {
			continue
		}
		f.function = parsed.Name.Name + "."
		if function.Recv != nil {
			f.function += strings.TrimPrefix(types.ExprString(function.Recv.List[0].Type), "*") + "."
		}
		f.function += function.Name.Name
		ast.Inspect(function.Body, f.visit)
	}
	return f.sites, nil
}

var comparisons = map[token.Token]string{token.LSS: "Less", token.LEQ: "AtMost", token.GTR: "Greater", token.GEQ: "AtLeast"}

func (f *siteFinder) visit(node ast.Node) (descend bool) {
	switch n := node.(type) {
	case *ast.GenDecl:
		return n.Tok != token.CONST
	case *ast.CallExpr:
		return !isAssertion(n)
	case *ast.BlockStmt:
		f.dropEach(n.List)
	case *ast.CaseClause:
		f.dropEach(n.Body)
	case *ast.CommClause:
		f.dropEach(n.Body)
	case *ast.IfStmt:
		// Without its condition a guard never leaves, and any other body always runs.
		f.force(n.Cond, !leaves(n.Body))
	case *ast.SwitchStmt:
		for _, clause := range n.Body.List {
			for _, condition := range clause.(*ast.CaseClause).List {
				if n.Tag == nil {
					f.force(condition, false)
				}
			}
		}
	case *ast.BinaryExpr:
		if isLogical(n) {
			f.force(n.X, n.Op == token.LAND)
			f.force(n.Y, n.Op == token.LAND)
		} else if function, ok := comparisons[n.Op]; ok {
			at := f.file.Offset(n.OpPos)
			f.add(n, "shift "+types.ExprString(n), site{function: function, operator: [2]int{at, at + len(n.Op.String())}})
		}
	}
	return true
}

func (f *siteFinder) add(node ast.Node, change string, s site) {
	s.key, s.path, s.line = f.function+": "+change, f.file.Name(), f.file.Line(node.Pos())
	s.start, s.end = f.file.Offset(node.Pos()), f.file.Offset(node.End())
	f.sites = append(f.sites, s)
}

// force drops a condition, unless it is made of others, which are then dropped one at a time.
func (f *siteFinder) force(condition ast.Expr, value bool) {
	if !isLogical(condition) {
		f.add(condition, fmt.Sprintf("%t for %s", value, types.ExprString(condition)), site{function: "Force", forced: value})
	}
}

func (f *siteFinder) dropEach(statements []ast.Stmt) {
	for _, statement := range statements {
		drop := func(what, instead string) {
			f.add(statement, "drop "+what, site{function: "Differs", instead: instead})
		}
		switch s := statement.(type) {
		case *ast.ExprStmt:
			// A function may end in a panic, and would not compile without it.
			if call, ok := s.X.(*ast.CallExpr); ok && !isAssertion(call) && types.ExprString(call.Fun) != "panic" {
				drop(types.ExprString(call), "")
			}
		case *ast.DeferStmt:
			drop("defer "+types.ExprString(s.Call), "")
		case *ast.IncDecStmt:
			drop(types.ExprString(s.X)+s.Tok.String(), "")
		case *ast.AssignStmt:
			if s.Tok == token.DEFINE {
				continue
			}
			if len(s.Rhs) == 1 {
				drop(assignment(s.Lhs, s.Tok, s.Rhs, types.ExprString), "")
				continue
			}
			for i := range s.Lhs {
				without := func(list []ast.Expr) []ast.Expr { return slices.Concat(list[:i], list[i+1:]) }
				drop(assignment(s.Lhs[i:i+1], s.Tok, s.Rhs[i:i+1], types.ExprString), assignment(without(s.Lhs), s.Tok, without(s.Rhs), f.text))
			}
		}
	}
}

func (f *siteFinder) text(e ast.Expr) string {
	return string(f.source[f.file.Offset(e.Pos()):f.file.Offset(e.End())])
}

func assignment(left []ast.Expr, operator token.Token, right []ast.Expr, text func(ast.Expr) string) string {
	join := func(list []ast.Expr) string {
		var texts []string
		for _, e := range list {
			texts = append(texts, text(e))
		}
		return strings.Join(texts, ", ")
	}
	return join(left) + " " + operator.String() + " " + join(right)
}

func isLogical(e ast.Expr) bool {
	binary, ok := ast.Unparen(e).(*ast.BinaryExpr)
	return ok && (binary.Op == token.LAND || binary.Op == token.LOR)
}

func isAssertion(call *ast.CallExpr) bool {
	method, ok := call.Fun.(*ast.SelectorExpr)
	return ok && slices.Contains(assertions, method.Sel.Name)
}

// leaves reports whether a block ends in return, break or continue.
func leaves(block *ast.BlockStmt) bool {
	if len(block.List) == 0 {
		return false
	}
	switch block.List[len(block.List)-1].(type) {
	case *ast.ReturnStmt, *ast.BranchStmt:
		return true
	}
	return false
}
