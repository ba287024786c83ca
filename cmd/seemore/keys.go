package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/kvscan"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/kv"
)

func newPut() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "put KEY VALUE",
		Short: "Set a key",
		Long: `Put sets a key, and prints OK once a quorum has the write on disk.
A VALUE of - is read from standard input, byte for byte.`,
		Example: `  seemore put greeting hello
  seemore put logo - < logo.png
  seemore put -- offset -5`,
		Args: takes("KEY", "VALUE"),
	}
	flags := addClientFlags(cmd, "client")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		value, err := readValue(args[1], cmd.InOrStdin())
		if err != nil {
			return err
		}
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			if _, err := kv.NewClient(c).Put(ctx, []byte(args[0]), value); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), "OK")
			return nil
		})
	})
	return cmd
}

func readValue(arg string, stdin io.Reader) ([]byte, error) {
	if arg != "-" {
		return []byte(arg), nil
	}
	value, err := io.ReadAll(io.LimitReader(stdin, seemore.MaxOperationSize+1))
	if len(value) > seemore.MaxOperationSize {
		return nil, fmt.Errorf("the value is too large: an operation may be up to %d MiB", seemore.MaxOperationSize>>20)
	}
	return value, err
}

func newDel() *cobra.Command {
	var prefix bool
	cmd := &cobra.Command{
		Use:   "del KEY",
		Short: "Delete a key",
		Long: `Del deletes a key and prints OK. It fails if there is no such key. With --prefix it deletes
every key that begins with KEY, at one moment, and prints how many there were.`,
		Example: "  seemore del greeting\n  seemore del jobs/ --prefix",
		Args:    takes("KEY"),
	}
	flags := addClientFlags(cmd, "client")
	cmd.Flags().BoolVar(&prefix, "prefix", false, "delete every key that begins with KEY, which may not be empty")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		// An unset shell variable must not empty the store.
		if prefix && args[0] == "" {
			return usagef("an empty prefix would delete every key")
		}
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			result, err := kvscan.Cluster(c.Apply).Do(ctx, &mvcc.Delete{Span: kvscan.Select([]byte(args[0]), prefix)})
			switch {
			case err != nil:
				return err
			case prefix:
				fmt.Fprintln(cmd.OutOrStdout(), result.Count)
			case result.Count == 0:
				return notFound(args[0])
			default:
				fmt.Fprintln(cmd.OutOrStdout(), "OK")
			}
			return nil
		})
	})
	return cmd
}

func notFound(key string) error { return fmt.Errorf("key %.200q not found", key) }
