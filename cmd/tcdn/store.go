package main

import (
	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/config"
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
	return withConfig(cmd, func(c *config.Config, args []string) error {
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
	return withConfig(cmd, func(c *config.Config, args []string) error {
		kept, err := store.Restore(c.Store.Path, args[0])
		if err != nil {
			return err
		}
		if cmd.Printf("%s is restored from %s\n", c.Store.Path, args[0]); kept != "" {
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
	return withConfig(cmd, func(c *config.Config, _ []string) error {
		before, after, err := store.Compact(c.Store.Path)
		if err == nil {
			cmd.Printf("%s was %d bytes, and is %d\n", c.Store.Path, before, after)
		}
		return err
	})
}
