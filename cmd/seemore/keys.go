package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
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

func newGet() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "get KEY",
		Short:   "Print a key's value",
		Long:    "Get prints a key's value and a newline. It sees every write acknowledged before it began.",
		Example: "  seemore get greeting",
		Args:    takes("KEY"),
	}
	flags := addClientFlags(cmd, "client")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			value, found, err := kv.NewClient(c).Get(ctx, []byte(args[0]))
			if err != nil {
				return err
			} else if !found {
				return notFound(args[0])
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", value)
			return err
		})
	})
	return cmd
}

func newDel() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "del KEY",
		Short:   "Delete a key",
		Long:    "Del deletes a key and prints OK. It fails if there is no such key.",
		Example: "  seemore del greeting",
		Args:    takes("KEY"),
	}
	flags := addClientFlags(cmd, "client")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			deleted, err := kv.NewClient(c).Delete(ctx, []byte(args[0]))
			if err != nil {
				return err
			} else if !deleted {
				return notFound(args[0])
			}
			fmt.Fprintln(cmd.OutOrStdout(), "OK")
			return nil
		})
	})
	return cmd
}

func notFound(key string) error { return fmt.Errorf("key %.200q not found", key) }
