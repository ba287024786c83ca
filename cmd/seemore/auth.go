package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/term"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/auth/login"
)

func newAuth() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "auth",
		Short: "Reset a lost password, or turn auth off, with an operator's key",
		Long: `Users and roles are managed with etcdctl user, role and auth. These commands are for when
nobody can log in. They need the admin folder, and no password.`,
		Example: "  seemore auth passwd root --cluster prod/admin",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usagef("auth needs a command: status, passwd, disable or share-key")
		},
	}
	cmd.AddCommand(newAuthStatus(), newAuthPasswd(), newAuthDisable(), newAuthShareKey())
	return cmd
}

// asOperator runs one exchange about the users and roles.
func (f *clientFlags) asOperator(cmd *cobra.Command, run func(context.Context, admin.Auth, keyring.Holder) error) error {
	dir, err := f.folder(cmd)
	if err != nil {
		return err
	}
	folder, err := cluster.Open(dir)
	if err != nil {
		return err
	}
	if folder.Role != cluster.RoleOperator {
		return fmt.Errorf("%s holds a %v's key: auth needs the admin folder", dir, folder.Role)
	}
	return f.call(cmd, func(ctx context.Context, c *seemore.Client) error {
		return run(ctx, admin.Auth{Operator: c}, keyring.Holder{Key: folder.Key})
	})
}

func newAuthStatus() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Say whether auth is on, and who can check passwords", Args: takes()}
	flags := addClientFlags(cmd, "admin")
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return flags.asOperator(cmd, func(ctx context.Context, a admin.Auth, _ keyring.Holder) error {
			settings, err := a.Settings(ctx)
			if err != nil {
				return err
			}
			out := cmd.OutOrStdout()
			fmt.Fprintf(out, "Auth is %s, at revision %d.\n", onOrOff(settings.Enabled), settings.Revision)
			switch stored := settings.Keyring; {
			case stored.Version == 0:
			case keyring.Orphaned(stored, a.Membership()):
				fmt.Fprintln(out, "No member has the key to the passwords. "+lostPasswordsAdvice)
			case keyring.Outdated(stored, a.Membership()):
				fmt.Fprintln(out, "The key to the passwords has not yet followed the last change of membership. If this lasts, run auth share-key.")
			}
			return nil
		})
	})
	return cmd
}

func onOrOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

const lostPasswordsAdvice = "Bring it with auth share-key --from OLD/admin, or set them all again, beginning with auth passwd root."

func newAuthDisable() *cobra.Command {
	cmd := &cobra.Command{Use: "disable", Short: "Turn auth off, and keep the users and roles", Args: takes()}
	flags := addClientFlags(cmd, "admin")
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return flags.asOperator(cmd, func(ctx context.Context, a admin.Auth, _ keyring.Holder) error {
			err := a.Change(ctx, auth.Change{Action: auth.Disable})
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), "Auth is off: every client may read and write everything.")
			}
			return err
		})
	})
	return cmd
}

func newAuthPasswd() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "passwd USER",
		Short:   "Set a user's password, and end its tokens",
		Long:    "Passwd asks for the new password on a terminal, and otherwise reads one line of standard input.",
		Example: "  seemore auth passwd root --cluster prod/admin",
		Args:    takes("a user"),
	}
	flags := addClientFlags(cmd, "admin")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		password, err := readPassword(cmd)
		if err != nil {
			return err
		}
		hash, err := bcrypt.GenerateFromPassword([]byte(password), login.DefaultCost)
		if err != nil {
			return err
		}
		return flags.asOperator(cmd, func(ctx context.Context, a admin.Auth, holder keyring.Holder) error {
			err := holder.SetPassword(ctx, a, args[0], hash)
			if err != nil {
				return fmt.Errorf("the password of %q: %w", args[0], adviseHolder(err))
			}
			fmt.Fprintf(cmd.OutOrStdout(), "User %s has the new password.\n", printable(args[0]))
			return nil
		})
	})
	return cmd
}

func adviseHolder(err error) error {
	if errors.Is(err, keyring.ErrNotAHolder) {
		return fmt.Errorf("%w: use an older operator's folder, or auth share-key --from with one", err)
	}
	return err
}

func readPassword(cmd *cobra.Command) (password string, err error) {
	if in, isFile := cmd.InOrStdin().(*os.File); isFile && term.IsTerminal(int(in.Fd())) {
		password, err = askPassword(cmd.ErrOrStderr(), int(in.Fd()))
	} else {
		var text []byte
		text, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), 2*login.MaxPasswordBytes))
		password, _, _ = strings.Cut(strings.TrimPrefix(string(text), "\ufeff"), "\n")
		password = strings.TrimSuffix(password, "\r")
	}
	if err == nil && (password == "" || len(password) > login.MaxPasswordBytes) {
		err = fmt.Errorf("a password has from 1 to %d bytes", login.MaxPasswordBytes)
	}
	return password, err
}

func askPassword(prompts io.Writer, terminal int) (string, error) {
	var typed [2][]byte
	for i, prompt := range []string{"New password: ", "Again: "} {
		fmt.Fprint(prompts, prompt)
		var err error
		typed[i], err = term.ReadPassword(terminal)
		if fmt.Fprintln(prompts); err != nil {
			return "", err
		}
	}
	if string(typed[0]) != string(typed[1]) {
		return "", errors.New("the two passwords differ")
	}
	return string(typed[0]), nil
}

func newAuthShareKey() *cobra.Command {
	var from string
	cmd := &cobra.Command{
		Use:   "share-key",
		Short: "Give the key to the passwords to all private replicas and operators",
		Long: `A running private replica does this by itself after each change of membership. Share-key is
for when none has the key: after the only one was replaced, or after a recovery that had no key
of the old cluster's at hand. It also adds a new key, which no earlier backup has.`,
		Example: "  seemore auth share-key --cluster new/admin --from old/admin",
		Args:    takes(),
	}
	flags := addClientFlags(cmd, "admin")
	cmd.Flags().StringVar(&from, "from", "", "take the key from this admin or private replica's `FOLDER`, or recovery file")
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return flags.asOperator(cmd, func(ctx context.Context, a admin.Auth, holder keyring.Holder) (err error) {
			if from != "" {
				if holder.Key, err = readHolderKey(from); err != nil {
					return err
				}
			}
			if err := holder.Share(ctx, a, true); err != nil {
				return adviseHolder(err)
			}
			fmt.Fprintln(cmd.OutOrStdout(), "The private replicas and operators have the key to the passwords.")
			return nil
		})
	})
	return cmd
}

func readHolderKey(path string) (ed25519.PrivateKey, error) {
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		_, key, err := cluster.ReadRecovery(path)
		return key, err
	}
	folder, err := cluster.Open(path)
	if err != nil {
		return nil, err
	}
	return folder.Key, nil
}
