package cluster

import (
	"bytes"
	"fmt"
)

const fileHead = `# A SeeMoRe cluster. This file holds no secret, and is the same in every folder
# of the cluster except for "listen". A change of membership rewrites it.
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

// formatFile writes the cluster file of a valid Config. Validate has limited
// addresses to characters that Go and TOML quote alike.
func formatFile(c Config) []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, fileHead, fileVersion, c.Timeout, c.ID, c.Epoch,
		c.Crash, c.Byzantine, c.PublicCrash, c.Mode, c.LionOnly, c.CheckpointBytes)
	formatSealing(&b, c)
	formatKeys(&b, "Public keys that may read and write.", "clients", c.Clients)
	formatKeys(&b, "Public keys that may also switch modes and change the membership.", "operators", c.Operators)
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
