package cluster

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Label says whose a client's or an operator's key is.
type Label struct {
	Key PublicKey
	// Name is what people call the key. It is unique in the cluster, or empty.
	Name string
	// User is the user of the built-in store whose rights a client key has while auth is on.
	User string
}

// The most bytes in a Label's name and user.
const (
	MaxNameBytes = 64
	MaxUserBytes = 255
)

var (
	namePattern = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN._@-]*$`)
	// A command that takes a name also takes a replica's id or a key.
	notAName = regexp.MustCompile(`^([0-9]+|[0-9a-fA-F]{64})$`)
)

// CheckName returns why text cannot be a key's name, or nil.
func CheckName(text string) error {
	if len(text) > MaxNameBytes || !namePattern.MatchString(text) || notAName.MatchString(text) {
		return fmt.Errorf("%.80q cannot name a key: a name has up to %d bytes of letters, digits and . _ @ -, "+
			"begins with a letter or a digit, and is neither a number nor a key", text, MaxNameBytes)
	}
	return nil
}

// Label returns a key's label. For a key without one, only Key is set.
func (c Config) Label(key PublicKey) Label {
	for _, l := range c.Labels {
		if l.Key == key {
			return l
		}
	}
	return Label{Key: key}
}

// SetLabel gives a key a label, in the place of any that it has.
func (c *Config) SetLabel(label Label) {
	c.Labels = slices.Clone(c.Labels)
	if i := slices.IndexFunc(c.Labels, func(l Label) bool { return l.Key == label.Key }); i >= 0 {
		c.Labels[i] = label
	} else {
		c.Labels = append(c.Labels, label)
	}
	c.TrimLabels()
}

// TrimLabels drops the labels that are empty, or whose keys have left. A change of membership does that by itself.
func (c *Config) TrimLabels() {
	roles := c.keyRoles()
	var kept []Label
	for _, l := range c.Labels {
		if l.Name+l.User != "" && roles[l.Key] != 0 {
			kept = append(kept, l)
		}
	}
	c.Labels = kept
}

func (c Config) keyRoles() map[PublicKey]Role {
	roles := make(map[PublicKey]Role)
	for _, key := range c.Clients {
		roles[key] = RoleClient
	}
	for _, key := range c.Operators {
		roles[key] = RoleOperator
	}
	return roles
}

// KeyNamed returns the key that has a name, in any letter case.
func (c Config) KeyNamed(name string) (key PublicKey, found bool) {
	for _, l := range c.Labels {
		if name != "" && strings.EqualFold(l.Name, name) && c.keyRoles()[l.Key] != 0 {
			return l.Key, true
		}
	}
	return key, false
}

// Labels returns those with which the cluster began: Init's two keys have their folders' names.
func (f Founding) Labels() (labels []Label) {
	if len(f.Clients) > 0 && len(f.Operators) > 0 {
		labels = []Label{{Key: f.Clients[0], Name: "client"}, {Key: f.Operators[0], Name: "admin"}}
	}
	return labels
}

func (c Config) checkLabels() error {
	c.TrimLabels()
	roles, names := c.keyRoles(), make(map[string]PublicKey)
	for _, l := range c.Labels {
		if err := CheckName(l.Name); err != nil && l.Name != "" {
			return err
		}
		role := roles[l.Key]
		holder, taken := names[strings.ToLower(l.Name)]
		names[strings.ToLower(l.Name)], roles[l.Key] = l.Key, 0
		switch {
		case role == 0:
			return fmt.Errorf("key %v has two labels", l.Key)
		case taken && l.Name != "":
			return fmt.Errorf("keys %v and %v cannot both have the name %q", holder, l.Key, l.Name)
		case l.User != "" && role == RoleOperator:
			return fmt.Errorf("key %v is an operator's, which is always root and cannot be bound to a user", l.Key)
		case len(l.User) > MaxUserBytes || !utf8.ValidString(l.User) || strings.ContainsFunc(l.User, func(r rune) bool { return !strconv.IsPrint(r) }):
			return fmt.Errorf("a key cannot be bound to the user %.80q: that takes a printable name of up to %d bytes", l.User, MaxUserBytes)
		}
	}
	return nil
}

// labelEntry is a Label as the cluster file has it.
type labelEntry struct {
	Key  text[PublicKey] `toml:"key"`
	Name string          `toml:"name"`
	User string          `toml:"user"`
}

func labelsOf(entries []labelEntry) (labels []Label) {
	for _, e := range entries {
		labels = append(labels, Label{e.Key.value, e.Name, e.User})
	}
	return labels
}

// formatLabels relies on checkLabels, which admits only text that Go and TOML quote alike.
func formatLabels(b *bytes.Buffer, c Config) {
	if c.TrimLabels(); len(c.Labels) == 0 {
		return
	}
	b.WriteString("\n# The names of keys, and the users that client keys are bound to.\nlabels = [\n")
	for _, l := range c.Labels {
		fmt.Fprintf(b, "  { key = \"%v\", name = %q, user = %q },\n", l.Key, l.Name, l.User)
	}
	b.WriteString("]\n")
}
