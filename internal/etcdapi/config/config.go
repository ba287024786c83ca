// Package config lets an etcd deployment's settings carry over. It reads etcd's ETCD_* variables and
// its configuration file into a command's flags, and explains each setting that means nothing here.
package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

const (
	fileFlag       = "config-file"
	variablePrefix = "ETCD_"
)

// Register adds --config-file, and hidden flags for the settings of etcd that have no meaning here.
func Register(flags *pflag.FlagSet) {
	flags.String(fileFlag, "", "read etcd's settings from its YAML `FILE`; flags come first")
	for name := range advice {
		flags.Var(new(unused), name, "")
		flag := flags.Lookup(name)
		if flag.Hidden = true; slices.Contains(switches, name) {
			flag.NoOptDefVal = "true"
		}
	}
}

// unused takes any value of a flag that has no meaning here.
type unused string

func (u *unused) String() string        { return string(*u) }
func (u *unused) Type() string          { return "string" }
func (u *unused) Set(text string) error { *u = unused(text); return nil }

// A setting is a value for one of etcd's flags, and how the user wrote its name.
type setting struct{ flag, value, source string }

// Note says of one setting that it has no effect, and why. It never holds the value, which may be secret.
type Note struct{ Setting, Advice string }

// Load fills in the flags that the command line left open, from the file if one is named and
// otherwise from the environment, as etcd does. With apply false it only notes those settings.
func Load(flags *pflag.FlagSet, environment []string, apply bool) (notes []Note, err error) {
	settings := fromEnvironment(environment)
	path := flags.Lookup(fileFlag).Value.String()
	if i := slices.IndexFunc(settings, func(s setting) bool { return s.flag == fileFlag }); i >= 0 && path == "" {
		path = settings[i].value
		settings = slices.Delete(settings, i, i+1)
		_ = flags.Set(fileFlag, path) // it takes any string
	}
	if path != "" {
		for _, s := range settings {
			notes = append(notes, Note{s.source, "as in etcd, variables are not read beside a configuration file"})
		}
		if settings, err = fromFile(path); err != nil {
			return nil, fmt.Errorf("--%s: %w", fileFlag, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(advice)) {
		if flag := flags.Lookup(name); flag.Changed {
			settings = append(settings, setting{name, flag.Value.String(), "--" + name})
		}
	}
	for _, s := range settings {
		flag := flags.Lookup(s.flag)
		switch {
		case slices.Contains(refused, s.flag) && !slices.Contains([]string{"false", "f", "0"}, strings.ToLower(s.value)):
			return nil, fmt.Errorf("%s cannot be honoured: %s", s.source, advice[s.flag])
		case advice[s.flag] != "":
			notes = append(notes, Note{s.source, advice[s.flag]})
		case flag == nil || !slices.Contains(honoured, s.flag):
			notes = append(notes, Note{s.source, "it is not a setting of etcd 3.7, or of seemore serve"})
		case flag.Changed:
			notes = append(notes, Note{s.source, "--" + s.flag + " is given too, and comes first"})
		case !apply:
			notes = append(notes, Note{s.source, "a public replica does not serve the etcd API"})
		default:
			if err := flags.Set(s.flag, translate(flag, s.value)); err != nil {
				return nil, fmt.Errorf("%s: %w", s.source, err)
			}
		}
	}
	return notes, nil
}

// translate respells the few values that our flags write differently.
func translate(flag *pflag.Flag, value string) string {
	switch {
	case flag.Value.Type() == "duration" && strings.Trim(value, "0123456789") == "":
		return value + "ns" // etcd's file has durations as numbers
	case flag.Name == "log-level" && (value == "panic" || value == "fatal"):
		return "error"
	}
	return value
}

func fromEnvironment(environment []string) (settings []setting) {
	for _, variable := range slices.Sorted(slices.Values(environment)) {
		name, value, _ := strings.Cut(variable, "=")
		// A file of variables with CRLF leaves a carriage return on each value.
		if rest, ok := strings.CutPrefix(name, variablePrefix); ok && strings.TrimSpace(value) != "" {
			settings = append(settings, setting{strings.ToLower(strings.ReplaceAll(rest, "_", "-")), strings.TrimSpace(value), name})
		}
	}
	return settings
}
