package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/kvscan"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// scan runs an exchange of many queries, each within the timeout.
func (f *clientFlags) scan(cmd *cobra.Command, run func(kvscan.Cluster) error) error {
	return f.call(cmd, func(_ context.Context, c *seemore.Client) error {
		return run(func(ctx context.Context, query []byte) ([]byte, error) {
			ctx, cancel := context.WithTimeout(ctx, f.timeout)
			defer cancel()
			return c.Query(ctx, query)
		})
	})
}

// keyReport is a version of a key in JSON. What is not UTF-8 goes into the field in base64.
type keyReport struct {
	Event          string  `json:"event,omitempty"`
	Key            *string `json:"key,omitempty"`
	KeyBase64      []byte  `json:"key_base64,omitempty"`
	Value          *string `json:"value,omitempty"`
	ValueBase64    []byte  `json:"value_base64,omitempty"`
	CreateRevision int64   `json:"create_revision,omitempty"`
	ModRevision    int64   `json:"mod_revision"`
	Version        int64   `json:"version,omitempty"`
	Lease          int64   `json:"lease,omitempty,string"` // a JSON number may lose digits
}

func printKeyJSON(w io.Writer, event string, kv mvcc.KeyValue, withValue bool) error {
	textOrBytes := func(b []byte) (*string, []byte) {
		if utf8.Valid(b) {
			return new(string(b)), nil
		}
		return nil, b
	}
	r := keyReport{Event: event, CreateRevision: kv.Create, ModRevision: kv.Mod, Version: kv.Version, Lease: kv.Lease}
	if r.Key, r.KeyBase64 = textOrBytes(kv.Key); withValue {
		r.Value, r.ValueBase64 = textOrBytes(kv.Value)
	}
	e := json.NewEncoder(w)
	e.SetEscapeHTML(false)
	return e.Encode(r)
}

// printLines gives each key or value one line, whatever bytes it has.
func printLines(w io.Writer, texts ...[]byte) error {
	for _, text := range texts {
		if _, err := fmt.Fprintln(w, printable(string(text))); err != nil {
			return err
		}
	}
	return nil
}

type getFlags struct{ prefix, keysOnly, raw, json bool }

func newGet() *cobra.Command {
	var f getFlags
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print a key's value, or list keys",
		Long: `Get prints a key's value and a newline. It sees every write acknowledged before it began.
With --prefix it lists each key that begins with KEY, and its value, on a line each and with
control characters escaped. The list is of one moment, and may be empty.`,
		Example: `  seemore get greeting
  seemore get logo --raw > logo.png
  seemore get "" --prefix --keys-only`,
		Args: takes("KEY"),
	}
	flags, own := addClientFlags(cmd, "client"), cmd.Flags()
	own.BoolVar(&f.prefix, "prefix", false, "list every key that begins with KEY")
	own.BoolVar(&f.keysOnly, "keys-only", false, "print keys, and no values")
	own.BoolVar(&f.raw, "raw", false, "print one value byte for byte, with no newline")
	own.BoolVar(&f.json, "json", false, "print a line of JSON for each key, with its revisions")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		if f.raw && (f.prefix || f.keysOnly || f.json) {
			return usagef("--raw prints one value and nothing else; for the exact bytes of several keys, use --json")
		}
		return flags.scan(cmd, func(query kvscan.Cluster) error {
			out, found := bufio.NewWriter(cmd.OutOrStdout()), false
			err := kvscan.List(cmd.Context(), query, kvscan.Select([]byte(args[0]), f.prefix), f.keysOnly, func(kv mvcc.KeyValue) error {
				found = true
				return f.print(out, kv)
			})
			if err == nil && !found && !f.prefix {
				return notFound(args[0])
			}
			return cmp.Or(err, out.Flush())
		})
	})
	return cmd
}

func (f getFlags) print(w io.Writer, kv mvcc.KeyValue) (err error) {
	switch {
	case f.json:
		return printKeyJSON(w, "", kv, !f.keysOnly)
	case f.keysOnly:
		return printLines(w, kv.Key)
	case f.prefix:
		return printLines(w, kv.Key, kv.Value)
	case f.raw:
		_, err = w.Write(kv.Value)
	default:
		_, err = fmt.Fprintf(w, "%s\n", kv.Value)
	}
	return err
}
