package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode/utf8"

	"github.com/seemore-smr/seemore/internal/shell"
)

// printable escapes whatever could move a terminal's cursor or forge a line.
func printable(s string) string {
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		if text := s[:size]; strconv.IsPrint(r) && utf8.ValidString(text) {
			b.WriteString(text)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text), `"`))
		}
		s = s[size:]
	}
	return b.String()
}

var shellWord = shell.Word

// self returns what the user types to run this program.
func self() string {
	if strings.Contains(os.Args[0], "/go-build") {
		return "go run ./cmd/seemore"
	}
	return shellWord(os.Args[0])
}

// count returns "1 replica" or "2 replicas".
func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

// list returns "a", "a and b" or "a, b and c".
func list[T any](items []T) string {
	var b strings.Builder
	for i, item := range items {
		if i > 0 && i == len(items)-1 {
			b.WriteString(" and ")
		} else if i > 0 {
			b.WriteString(", ")
		}
		fmt.Fprint(&b, item)
	}
	return b.String()
}

// printTable aligns rows whose cells are separated by tabs.
func printTable(w io.Writer, rows []string) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, strings.Join(rows, "\n"))
	_ = table.Flush() // like the other text for people, it has nowhere else to go
}

func printJSON(w io.Writer, v any) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	return e.Encode(v)
}
