package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/store"
)

// release is set with -ldflags "-X main.release=v1.2.3" where Go cannot tell it.
var release string

// releaseForm is that of a tag. A snapshot, a pseudo-version and a modified checkout all have more after it.
var releaseForm = lazy.Regexp(`^v\d+\.\d+\.\d+(-(alpha|beta|rc)\.?\d*)?$`)

// nameOf tells a release, which was stamped as one or installed by its tag, from a build of some checkout.
func nameOf(stamped string, module debug.Module) (name, kind string) {
	name = cmp.Or(stamped, module.Version)
	if name == "" || name == "(devel)" {
		name = "devel"
	}
	if releaseForm().MatchString(name) && (stamped != "" || module.Sum != "") {
		return name, "release"
	}
	return name, "development build"
}

func version() string {
	var module debug.Module
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main
	}
	name, kind := nameOf(release, module)
	return fmt.Sprintf("%s (%s, %s %s/%s, store format %d, PostgreSQL schema %d)", name, kind, runtime.Version(), runtime.GOOS, runtime.GOARCH, store.Format, store.Schema)
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version, and whether this is a release",
		Args:  cobra.NoArgs,
		Run:   func(cmd *cobra.Command, _ []string) { cmd.Println("tcdn", version()) },
	}
}
