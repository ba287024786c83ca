package cluster

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const fileName = "cluster.toml"

// document is the cluster file as TOML has it.
type document struct {
	Version         int               `toml:"version"` // the number of the cluster's format
	FirstVersion    int               `toml:"first_version"`
	FirstPrivate    []text[PublicKey] `toml:"first_private"`
	FirstOperators  []text[PublicKey] `toml:"first_operators"`
	FirstClients    []text[PublicKey] `toml:"first_clients"`
	Labels          []labelEntry      `toml:"labels"`
	Listen          string            `toml:"listen"`
	ID              text[ID]          `toml:"id"`
	Epoch           uint64            `toml:"epoch"`
	Crash           int               `toml:"crash"`
	Byzantine       int               `toml:"byzantine"`
	PublicCrash     int               `toml:"public_crash"`
	LionOnly        bool              `toml:"lion_only"`
	LocalCommit     *bool             `toml:"local_commit"`
	Mode            text[Mode]        `toml:"mode"`
	Timeout         text[duration]    `toml:"timeout"`
	CheckpointBytes int64             `toml:"checkpoint_bytes"`
	Clients         []text[PublicKey] `toml:"clients"`
	Operators       []text[PublicKey] `toml:"operators"`
	Sealed          bool              `toml:"sealed"`
	Recovery        text[PublicKey]   `toml:"recovery"`
	Keyring         text[base64Text]  `toml:"keyring"`
	Replicas        []struct {
		ID      int             `toml:"id"`
		Trust   text[Trust]     `toml:"trust"`
		Address string          `toml:"address"`
		Key     text[PublicKey] `toml:"key"`
	} `toml:"replica"`
}

// text hides T's underlying kind from the decoder, which would otherwise fill a
// Trust from a bare number without asking UnmarshalText.
type text[T any] struct{ value T }

func (t *text[T]) UnmarshalText(b []byte) error {
	return any(&t.value).(encoding.TextUnmarshaler).UnmarshalText(b) //nolint:forcetypeassert // document names only such types
}

type duration time.Duration

func (d *duration) UnmarshalText(b []byte) error {
	parsed, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(string(b), " ", "")))
	if err != nil {
		return fmt.Errorf(`%.80q is not a duration such as "1s" or "500ms"`, b)
	}
	*d = duration(parsed)
	return nil
}

// setting says how to explain one key of the file.
type setting struct {
	kind     string
	optional bool
}

const (
	kindNumber = "a whole number"
	kindText   = "text in quotes"
	kindKeys   = "a list of keys in quotes"
)

// The failure bounds are never optional: a lost line must not shrink a quorum.
var (
	topSettings = map[string]setting{
		"version": {kind: kindNumber}, "id": {kind: kindText}, "epoch": {kind: kindNumber},
		"crash": {kind: kindNumber}, "byzantine": {kind: kindNumber}, "public_crash": {kind: kindNumber},
		"lion_only": {kind: "true or false"}, "mode": {kind: kindText},
		"listen": {kindText, true}, "timeout": {kindText, true}, "checkpoint_bytes": {kindNumber, true},
		"clients": {kindKeys, true}, "operators": {kindKeys, true},
		"sealed": {"true or false", true}, "recovery": {kindText, true}, "keyring": {kindText, true},
		"first_version": {kindNumber, true}, "first_private": {kindKeys, true}, "first_operators": {kindKeys, true},
		"first_clients": {kindKeys, true}, "labels": {"a list of { key, name, user }", true},
		"local_commit": {"true or false", true}, // but see parseFile
		"replica":      {kind: "a [[replica]] section for each replica"},
	}
	replicaSettings = map[string]setting{
		"id": {kind: kindNumber}, "trust": {kind: kindText}, "address": {kind: kindText}, "key": {kind: kindText},
	}
)

// parseFile reads a cluster file, and returns its listen address if it has one.
func parseFile(data []byte) (cfg Config, listen string, err error) {
	if data, err = toUTF8(data); err != nil {
		return Config{}, "", err
	}
	var tree map[string]any
	if err := toml.Unmarshal(data, &tree); err != nil {
		return Config{}, "", explain(err)
	}
	if len(tree) == 0 {
		return Config{}, "", errors.New("the file is empty, or has only comments: copy it from another folder of the cluster")
	}
	// The version comes first, since a newer file may have keys that we lack.
	if err := checkVersion(tree); err != nil {
		return Config{}, "", err
	}
	doc := document{FirstVersion: 1, Timeout: text[duration]{duration(defaultTimeout)}, CheckpointBytes: defaultCheckpointBytes}
	err = toml.NewDecoder(bytes.NewReader(data)).DisallowUnknownFields().Decode(&doc)
	// A mistyped key is also a missing one, and the error with a line says more.
	if _, hasLine := errors.AsType[*toml.DecodeError](err); !hasLine {
		if err := checkComplete(tree, topSettings); err != nil {
			return Config{}, "", err
		}
	}
	if err != nil {
		return Config{}, "", explain(err)
	}
	if listen = strings.TrimSpace(doc.Listen); listen != "" {
		if _, _, err := splitAddress(listen); err != nil {
			return Config{}, "", fmt.Errorf("listen: %w", err)
		}
	}
	if doc.FirstVersion < 1 || doc.FirstVersion > doc.Version {
		return Config{}, "", fmt.Errorf(`"first_version" must be from 1 to the file's version, not %d`, doc.FirstVersion)
	}
	// Like a failure bound, it decides the quorums, so a lost line must not change it.
	if doc.Version > Format1.Number() && doc.LocalCommit == nil {
		return Config{}, "", errors.New(`"local_commit" is missing: it takes true or false`)
	}
	cfg = doc.config()
	return cfg, listen, cfg.Validate()
}

func (d *document) config() Config {
	cfg := Config{
		ID: d.ID.value, Epoch: d.Epoch, Mode: d.Mode.value,
		Crash: d.Crash, Byzantine: d.Byzantine, PublicCrash: d.PublicCrash, LionOnly: d.LionOnly,
		Timeout: time.Duration(d.Timeout.value), CheckpointBytes: d.CheckpointBytes,
		Sealed: d.Sealed, Recovery: d.Recovery.value, Keyring: d.Keyring.value,
		Format: Format(d.Version - 1), Founding: Founding{Format(d.FirstVersion - 1), keysOf(d.FirstPrivate), keysOf(d.FirstOperators), keysOf(d.FirstClients)},
		Clients: keysOf(d.Clients), Operators: keysOf(d.Operators), Labels: labelsOf(d.Labels),
		LocalCommit: d.LocalCommit != nil && *d.LocalCommit,
	}
	for _, r := range d.Replicas {
		cfg.Replicas = append(cfg.Replicas, Replica{r.ID, r.Trust.value, strings.TrimSpace(r.Address), r.Key.value})
	}
	return cfg
}

func keysOf(texts []text[PublicKey]) (keys []PublicKey) {
	for _, k := range texts {
		keys = append(keys, k.value)
	}
	return keys
}

// toUTF8 undoes what editors do to ASCII text: a byte-order mark, UTF-16, and
// line ends of any system. Bytes of a legacy code page become U+FFFD, which is
// harmless in a comment and refused in any value.
func toUTF8(data []byte) ([]byte, error) {
	unmarked := unicode.UTF8
	switch {
	case len(data) < 2:
	case data[0] == 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case data[1] == 0:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	data, _, err := transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), data)
	if err != nil {
		return nil, fmt.Errorf("not UTF-8 or UTF-16 text: %w", err)
	}
	return []byte(plainText.Replace(string(data))), nil
}

var plainText = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ")

func checkVersion(tree map[string]any) error {
	for key, value := range tree {
		version, isNumber := value.(int64)
		switch {
		case !isNumber || !strings.EqualFold(key, "version"):
		case version > int64(NewestFormat.Number()):
			return fmt.Errorf("the file has version %d and this release reads up to version %v: upgrade seemore", version, NewestFormat)
		case version < 1:
			return fmt.Errorf("there is no version %d of the cluster file", version)
		}
	}
	return nil
}

// checkComplete finds what the decoder lets pass: a key left out, a key given
// twice in different letter case, and a number in the place of text.
func checkComplete(table map[string]any, settings map[string]setting) error {
	folded := make(map[string]any)
	for _, key := range slices.Sorted(maps.Keys(table)) {
		name := strings.ToLower(key)
		if _, twice := folded[name]; twice {
			return fmt.Errorf("%q is given twice, in different letter case", name)
		}
		folded[name] = table[key]
	}
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		value, given := folded[name]
		_, isText := value.(string)
		switch s := settings[name]; {
		case !given && !s.optional:
			return fmt.Errorf("%q is missing: it takes %s", name, s.kind)
		case given && !isText && s.kind == kindText:
			return fmt.Errorf("%q takes %s", name, s.kind)
		}
	}
	sections, _ := folded["replica"].([]any)
	for i, section := range sections {
		table, _ := section.(map[string]any)
		if err := checkComplete(table, replicaSettings); err != nil {
			return fmt.Errorf("[[replica]] section %d of %d: %w", i+1, len(sections), err)
		}
	}
	return nil
}

// explain turns a decoder's error into one line in the file's own terms.
func explain(err error) error {
	var at *toml.DecodeError
	if !errors.As(err, &at) {
		return errors.New(oneLine(strings.TrimPrefix(err.Error(), "toml: ")))
	}
	line, _ := at.Position()
	message := oneLine(strings.TrimPrefix(at.Error(), "toml: "))
	path, settings := at.Key(), topSettings
	inReplica := len(path) > 1 && strings.EqualFold(path[0], "replica")
	if inReplica {
		path, settings = path[1:], replicaSettings
	}
	name := strings.ToLower(strings.Join(path, "."))
	_, atTop := topSettings[name]
	_, unknown := errors.AsType[*toml.StrictMissingError](err)
	switch s, known := settings[name]; {
	case unknown && inReplica && atTop:
		message = fmt.Sprintf("%q belongs above the first [[replica]]", name)
	case unknown:
		message = fmt.Sprintf("unknown key %.80q; the nearest valid key is %q", name, nearestKey(name, settings))
	case known && strings.HasPrefix(message, "cannot "):
		message = fmt.Sprintf("%q takes %s", name, s.kind)
	}
	return fmt.Errorf("line %d: %s", line, message)
}

func nearestKey(name string, settings map[string]setting) string {
	name = fmt.Sprintf("%.80s", name)
	return slices.MinFunc(slices.Sorted(maps.Keys(settings)), func(a, b string) int {
		return levenshtein.ComputeDistance(name, a) - levenshtein.ComputeDistance(name, b)
	})
}

// oneLine escapes what the decoder quotes from the file.
func oneLine(message string) string {
	if strings.IndexFunc(message, func(r rune) bool { return !strconv.IsPrint(r) }) < 0 {
		return message
	}
	return strconv.Quote(message)
}
