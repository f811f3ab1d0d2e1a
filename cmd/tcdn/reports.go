package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
)

// reportFlags ask for a run's results in forms that programs read.
type reportFlags struct {
	json bool
	// paths has the file for each form that has a flag.
	paths map[string]*string
}

func (f *reportFlags) add(cmd *cobra.Command, forms map[string]string) {
	cmd.Flags().BoolVar(&f.json, "json", false, "print the results as one JSON object")
	f.paths = map[string]*string{}
	for name, what := range forms {
		f.paths[name] = cmd.Flags().String(name, "", "write "+what+" to this `FILE`, or to standard output if it is -")
	}
}

// wanted reports whether any form has been asked for.
func (f *reportFlags) wanted() bool {
	for _, path := range f.paths {
		if *path != "" {
			return true
		}
	}
	return f.json
}

// narration returns where the account for people goes: to standard error, if a
// program is to read standard output.
func (f *reportFlags) narration(cmd *cobra.Command) (io.Writer, error) {
	readers := 0
	if f.json {
		readers++
	}
	for _, path := range f.paths {
		if *path == "-" {
			readers++
		}
	}
	switch readers {
	case 0:
		return cmd.OutOrStdout(), nil
	case 1:
		return cmd.ErrOrStderr(), nil
	}
	return nil, errors.New("only one form of the results can go to standard output")
}

func writeReports[T any](cmd *cobra.Command, f *reportFlags, results T, forms map[string]func() ([]byte, error)) (err error) {
	if f.json {
		_, err = cmd.OutOrStdout().Write(text.JSON(results))
	}
	for name, path := range f.paths {
		if *path == "" {
			continue
		}
		data, failed := forms[name]()
		switch {
		case failed != nil:
		case *path == "-":
			_, failed = cmd.OutOrStdout().Write(data)
		default:
			failed = os.WriteFile(*path, data, 0o644)
		}
		if failed != nil {
			err = errors.Join(err, fmt.Errorf("--%s: %w", name, failed))
		}
	}
	return err
}

// captureFlag asks for a run's exchanges as an HTTP Archive.
type captureFlag struct{ path string }

func (f *captureFlag) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.path, "capture", "", "save every request and answer in this HAR `FILE` at the end, without credentials")
}

// begin returns nil if none is wanted. It tries the file now, so that a long run is not lost to a typo.
func (f *captureFlag) begin() (*capture.Log, error) {
	if f.path == "" {
		return nil, nil
	}
	log := &capture.Log{}
	return log, f.end(log)
}

func (f *captureFlag) end(log *capture.Log) error {
	if log == nil {
		return nil
	}
	if err := os.WriteFile(f.path, log.HAR(version()), 0o600); err != nil {
		return fmt.Errorf("--capture: %w", err)
	}
	return nil
}
