package cluster

import (
	"bytes"
	"fmt"
)

const fileHead = `# A SeeMoRe cluster. This file holds no secret. A change of membership rewrites it.
# Its version is the cluster's format, which only "seemore upgrade" may change.
version = %d

# Where this replica binds, if not at its own address below (behind NAT, say).
# listen = "0.0.0.0:7400"

# How long a primary may be silent before it is replaced.
timeout = %q

# Do not edit the settings from here to the keys: replicas that disagree on
# them can lose data.
id = "%v"
epoch = %d

# How many private replicas may crash, public ones lie, and further public ones crash.
crash = %d
byzantine = %d
public_crash = %d

# The mode of the first view; "seemore mode" switches a running cluster.
mode = "%v"
lion_only = %t

# The least log between two checkpoints.
checkpoint_bytes = %d
`

// abridgedHead starts a client's file of a later format. It is a comment so that every release
// reads the file, and it keeps the file from being taken for a replica's or an operator's.
const abridgedHead = "# Abridged: this copy is for clients only.\n"

// formatFileFor writes the cluster file for a folder whose key has a role.
func formatFileFor(role Role, c Config) []byte {
	if role == RoleClient && c.Format > Format1 {
		return append([]byte(abridgedHead), formatFile(c.Abridged())...)
	}
	return formatFile(c)
}

// formatFile writes the cluster file of a valid Config. Validate has limited
// addresses to characters that Go and TOML quote alike.
func formatFile(c Config) []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, fileHead, c.Format.Number(), c.Timeout, c.ID, c.Epoch,
		c.Crash, c.Byzantine, c.PublicCrash, c.Mode, c.LionOnly, c.CheckpointBytes)
	if c.Format > Format1 {
		fmt.Fprintf(&b, "\n# Whether the private replicas may acknowledge a write before it is off site.\nlocal_commit = %t\n", c.LocalCommit)
	}
	if first := c.Founding; first.Format > Format1 {
		fmt.Fprintf(&b, "\n# The format in which the cluster began.\nfirst_version = %v\n", first.Format)
		formatKeys(&b, "The private replicas with which it began.", "first_private", first.Private)
		formatKeys(&b, "The operators with which it began.", "first_operators", first.Operators)
		formatKeys(&b, "The clients with which it began.", "first_clients", first.Clients)
	}
	formatSealing(&b, c)
	formatKeys(&b, "Public keys that may read and write.", "clients", c.Clients)
	formatKeys(&b, "Public keys that may also switch modes and change the membership.", "operators", c.Operators)
	formatLabels(&b, c)
	b.WriteString("\n# The replicas, private ones first. Keep their order.")
	for _, r := range c.Replicas {
		fmt.Fprintf(&b, "\n[[replica]]\nid = %d\ntrust = \"%v\"\naddress = %q\nkey = \"%v\"\n", r.ID, r.Trust, r.Address, r.Key)
	}
	return b.Bytes()
}

func formatKeys(b *bytes.Buffer, comment, name string, keys []PublicKey) {
	fmt.Fprintf(b, "\n# %s\n%s = [\n", comment, name)
	for _, k := range keys {
		fmt.Fprintf(b, "  \"%v\",\n", k)
	}
	b.WriteString("]\n")
}
