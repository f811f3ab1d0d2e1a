package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/store"
)

// release is set with -ldflags "-X main.release=v1.2.3" where Go cannot tell it.
var release string

func version() string {
	name := release
	if info, ok := debug.ReadBuildInfo(); ok && name == "" {
		name = info.Main.Version
	}
	if name == "" || name == "(devel)" {
		name = "devel"
	}
	return fmt.Sprintf("%s (%s %s/%s, store format %d, PostgreSQL schema %d)", name, runtime.Version(), runtime.GOOS, runtime.GOARCH, store.Format, store.Schema)
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run:   func(cmd *cobra.Command, _ []string) { cmd.Println("tcdn", version()) },
	}
}
