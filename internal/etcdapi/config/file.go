package config

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// The file's keys are the flags' names, but for those in these sections.
var (
	sectionPrefixes = map[string]string{"client-transport-security": "", "peer-transport-security": "peer-", "socket-options": "socket-"}
	renamedKeys     = map[string]string{
		"allowed-hostname": "client-cert-allowed-hostname", "allowed-cn": "client-cert-allowed-cn",
		"peer-allowed-hostname": "peer-cert-allowed-hostname", "peer-allowed-cn": "peer-cert-allowed-cn",
	}
)

func fromFile(path string) ([]setting, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var keys map[string]yaml.Node
	if err := yaml.Unmarshal(text, &keys); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return fromKeys(keys, "", path+": ")
}

func fromKeys(keys map[string]yaml.Node, prefix, source string) (settings []setting, err error) {
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		node, name := keys[key], prefix+strings.ToLower(key)
		if renamed, ok := renamedKeys[name]; ok {
			name = renamed
		}
		if inner, ok := sectionPrefixes[name]; ok {
			var section map[string]yaml.Node
			if err := node.Decode(&section); err != nil {
				return nil, fmt.Errorf("%s%s: %w", source, key, err)
			}
			found, err := fromKeys(section, inner, source+key+".")
			if err != nil {
				return nil, err
			}
			settings = append(settings, found...)
			continue
		}
		var value string
		var list []string
		switch {
		case node.Decode(&value) == nil:
		case node.Decode(&list) == nil:
			value = strings.Join(list, ",")
		case slices.Contains(honoured, name):
			return nil, fmt.Errorf("%s%s, on line %d, is neither a value nor a list", source, key, node.Line)
		default:
			value = "a section"
		}
		if value != "" {
			settings = append(settings, setting{name, value, source + key})
		}
	}
	return settings, nil
}
