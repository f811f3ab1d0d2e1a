package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/store"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup --config FILE BACKUP",
		Short: "Copy the store to a new file, even while tcdn runs",
		Long:  "Copy the store to a new file, and check the copy. A running tcdn is asked for it on its admin listener.",
		Args:  cobra.ExactArgs(1),
	}
	admin := cmd.Flags().String("admin", "", "the admin listener's `URL`, if it is not that in the config")
	return withFile(cmd, func(c *config.Config, args []string) error {
		err := node.Backup(cmd.Context(), c, *admin, args[0])
		if err == nil {
			cmd.Printf("%s is a checked copy of %s\n", args[0], c.Store.Path)
		}
		return err
	})
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore --config FILE BACKUP",
		Short: "Put a backup in place of the store, while tcdn is stopped",
		Long:  "Check a backup and put it in place of the store. A store that is there already is kept under another name.",
		Args:  cobra.ExactArgs(1),
	}
	return withFile(cmd, func(c *config.Config, args []string) error {
		kept, err := store.Restore(c.Store.Path, args[0])
		if err != nil {
			return err
		}
		cmd.Printf("%s is restored from %s\n", c.Store.Path, args[0])
		if kept != "" {
			cmd.Printf("what was there is now %s\n", kept)
		}
		return nil
	})
}

func compactCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compact --config FILE",
		Short: "Shrink the store's file, while tcdn is stopped",
		Args:  cobra.NoArgs,
	}
	return withFile(cmd, func(c *config.Config, _ []string) error {
		before, after, err := store.Compact(c.Store.Path)
		if err == nil {
			cmd.Printf("%s was %d bytes, and is %d\n", c.Store.Path, before, after)
		}
		return err
	})
}

// withFile is withConfig for a command that a database has its own tools for.
func withFile(cmd *cobra.Command, run func(c *config.Config, args []string) error) *cobra.Command {
	return withConfig(cmd, func(c *config.Config, args []string) error {
		if c.Store.Postgres != "" {
			return fmt.Errorf("%s is for a store in a file, and this one is in PostgreSQL, which has pg_dump, pg_restore and VACUUM", cmd.Name())
		}
		return run(c, args)
	})
}

func storeCommand() *cobra.Command {
	migrate := &cobra.Command{
		Use:   "migrate --config FILE STORE",
		Short: "Copy a store's file into PostgreSQL, while tcdn is stopped",
		Long: "Copy every trigger, leg and pause of the file STORE into the database in the config's store.postgres, which must be empty.\n" +
			"It is one transaction, and all is read back before it commits. The file is left as it is.",
		Example: "  tcdn store migrate --config replica.yaml /var/lib/tcdn/tcdn.db",
		Args:    cobra.ExactArgs(1),
	}
	cmd := &cobra.Command{Use: "store", Short: "Move the store to PostgreSQL", Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(withConfig(migrate, func(c *config.Config, args []string) error {
		if c.Store.Postgres == "" {
			return errors.New("the config has no store.postgres to move to")
		}
		s, err := node.Host{}.OpenStore(c.Store)
		if err != nil {
			return err
		}
		n, err := s.Import(args[0])
		if err = errors.Join(err, s.Close()); err == nil {
			migrate.Printf("PostgreSQL now has the %s of %s; do not run tcdn on that file again\n", text.Count(n, "trigger"), args[0])
		}
		return err
	}))
	return cmd
}
