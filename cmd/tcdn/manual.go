//go:build manual

package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// This is behind a build tag, so that the binary does not carry a Markdown renderer.
func init() {
	toolCommands = append(toolCommands, &cobra.Command{
		Use: "write-manual DIR", Short: "Write the manual pages and the completion scripts of a release", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			root, pages, scripts := cmd.Root(), filepath.Join(args[0], "man"), filepath.Join(args[0], "completions")
			if err := errors.Join(os.RemoveAll(pages), os.MkdirAll(pages, 0o755), os.MkdirAll(scripts, 0o755)); err != nil {
				return err
			}
			return errors.Join(writePages(root, pages), root.GenBashCompletionFileV2(filepath.Join(scripts, "tcdn.bash"), true),
				root.GenZshCompletionFile(filepath.Join(scripts, "tcdn.zsh")), root.GenFishCompletionFile(filepath.Join(scripts, "tcdn.fish"), true),
				root.GenPowerShellCompletionFileWithDesc(filepath.Join(scripts, "tcdn.ps1")))
		},
	})
}

// writePages writes a compressed page for a command, and for each below it.
func writePages(cmd *cobra.Command, dir string) error {
	var page bytes.Buffer
	zipped := gzip.NewWriter(&page)
	cmd.DisableAutoGenTag = true
	err := errors.Join(doc.GenMan(cmd, &doc.GenManHeader{Section: "1", Source: "tcdn", Manual: "tcdn manual"}, zipped), zipped.Close(),
		os.WriteFile(filepath.Join(dir, strings.ReplaceAll(cmd.CommandPath(), " ", "-")+".1.gz"), page.Bytes(), 0o644))
	for _, below := range cmd.Commands() {
		if below.IsAvailableCommand() {
			err = errors.Join(err, writePages(below, dir))
		}
	}
	return err
}
