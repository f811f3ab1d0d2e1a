package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/logging"
)

func logsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "logs", Short: "Check a CDNI logging file (RFC 7937)", Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(&cobra.Command{
		Use:   "check FILE",
		Short: "Check a logging file's directives, records and hash",
		Long: "Check a logging file, which may be compressed with gzip, or - for standard input.\n\n" +
			"Exit status: 0 valid, 1 the command could not run, 2 it is corrupt or has records that must be ignored.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return checkLog(cmd, args[0]) },
	})
	return cmd
}

func checkLog(cmd *cobra.Command, path string) error {
	in := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	const most = 20
	var p text.Page
	summary, err := logging.Scan(text.Unzipped(in), func(r *logging.Record) error {
		if r.Fault != "" && len(p.Lines) < most {
			p.Addf("%s:%d: the record is ignored: %s", path, r.Line, r.Fault)
		}
		return cmd.Context().Err()
	})
	corrupt, isCorrupt := errors.AsType[*logging.Corrupt](err)
	switch {
	case isCorrupt:
		p.Addf("%s:%d: the file is corrupt: %s", path, corrupt.Line, corrupt.Reason)
	case errors.Is(err, text.ErrZip):
		p.Addf("%s: the file is corrupt: %v", path, err)
	case err != nil:
		return fmt.Errorf("%s: %w", path, err)
	default:
		hash := map[bool]string{true: "its hash is right", false: "it has no hash"}[summary.Hashed]
		p.Addf("%s: %s, %d ignored; %s", path, text.Count(summary.Records, "valid record"), summary.Ignored, hash)
	}
	if flushed := p.Flush(cmd.OutOrStdout()); flushed != nil || err == nil && summary.Ignored == 0 {
		return flushed
	}
	return exitFailed
}
