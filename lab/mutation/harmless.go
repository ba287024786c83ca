package main

import (
	"fmt"
	"os"
	"strings"
)

// harmlessFile lists the generated mutants that change no result.
const harmlessFile = "harmless.txt"

func loadHarmless(path string) (map[string]string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("run this in lab/: %w", err)
	}
	return parseHarmless(string(text))
}

// parseHarmless returns reasons by key. Paragraphs have one or more keys, and then their reason, indented.
func parseHarmless(text string) (map[string]string, error) {
	reasons := map[string]string{}
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		var keys, reason []string
		for line := range strings.Lines(paragraph) {
			switch trimmed := strings.TrimSpace(line); {
			case trimmed == "" || line[0] == '#':
			case line[0] == '\t' || line[0] == ' ':
				reason = append(reason, trimmed)
			case len(reason) > 0:
				return nil, fmt.Errorf("%s: %q needs an empty line before it", harmlessFile, trimmed)
			default:
				keys = append(keys, trimmed)
			}
		}
		if (len(keys) == 0) != (len(reason) == 0) {
			return nil, fmt.Errorf("%s: this needs both a key and a reason:\n%s", harmlessFile, paragraph)
		}
		for _, key := range keys {
			reasons[key] = strings.Join(reason, " ")
		}
	}
	return reasons, nil
}
