package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/urllist"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

// listFlags say which lists of URLs or of files to read, and how.
type listFlags struct {
	urllist.Options
	files, bases, indexes []string
	allowEmpty            bool
}

func (f *listFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.files, "from", nil, "read URLs from this `FILE` or URL, or from standard input if it is -; a sitemap index is followed")
	flags.StringArrayVar(&f.bases, "base", nil, "that file has the paths of files under this `URL`, as git diff --name-only --no-renames or rsync -i prints them")
	flags.StringArrayVar(&f.indexes, "index", nil, "for each page of this `NAME`, such as index.html, take its folder too, with and without the slash")
	flags.StringVar(&f.Column, "column", "", "the heading or number of the `COLUMN` with the URLs, if that file is a table, or their member in JSON")
	flags.BoolVar(&f.Lines, "lines", false, "take each line of that file for one URL or path, whatever is in it")
	flags.BoolVar(&f.allowEmpty, "allow-empty", false, "let that file be empty, as after a deploy that changed nothing")
	cmd.MarkFlagsMutuallyExclusive("column", "lines")
	cmd.MarkFlagsMutuallyExclusive("column", "base")
}

func (f *listFlags) check(args []string) error {
	switch {
	case slices.ContainsFunc(f.indexes, func(name string) bool { return name == "" || strings.ContainsAny(name, `/\,*`) }):
		return errors.New("--index takes one file's name, such as index.html; repeat it for several")
	case len(f.indexes) > 0 && len(f.files)+len(args) == 0:
		return errors.New("--index needs URLs or --from")
	case len(f.bases) == 0:
		return nil
	case len(f.bases) > 1: // If the last one won, the other's files would stay cached.
		return errors.New("give --base only once, and run the command again for another")
	case len(f.files) == 0:
		return errors.New("--base needs --from, with the list of files; for all that is under a URL, use --prefix")
	case strings.ContainsAny(f.bases[0], "?#"):
		return fmt.Errorf("--base %q has a query or a fragment, which no path can follow; give only the folder's URL", f.bases[0])
	}
	if err := urllist.Check(f.bases[0]); err != nil {
		return fmt.Errorf("--base %w", err)
	}
	return nil
}

// urls returns those of the command line and of every list.
func (f *listFlags) urls(cmd *cobra.Command, args []string) ([]string, error) {
	if err := f.check(args); err != nil {
		return nil, err
	}
	for _, url := range args {
		if err := urllist.Check(url); err != nil {
			return nil, err
		}
	}
	urls := slices.Clone(args)
	for _, name := range f.files {
		list, err := f.read(cmd, name)
		switch empty := errors.Is(err, urllist.ErrEmpty); {
		case empty && f.allowEmpty:
			continue
		case empty: // A command that fails in a pipe leaves an empty list too.
			return nil, fmt.Errorf("%w; if it may be empty, as after a deploy that changed nothing, give --allow-empty", err)
		case err != nil:
			return nil, err
		}
		for _, note := range list.Notes {
			cmd.PrintErrln("tcdn:", note)
		}
		urls = append(urls, list.URLs...)
	}
	if len(f.indexes) > 0 {
		urls = urllist.WithFolders(urls, f.indexes)
	}
	return urls, nil
}

func (f *listFlags) read(cmd *cobra.Command, name string) (*urllist.List, error) {
	// An index chooses where these requests go, so they have a guard, and a transport with no credentials.
	transport := exchange.NewTransport(exchange.Options{Guard: &exchange.Guard{Private: true}, Proxy: true})
	defer transport.CloseIdleConnections()
	var data []byte
	var err error
	switch {
	case name == "-":
		name = "standard input"
		data, err = io.ReadAll(cmd.InOrStdin())
	case remote.IsURL(name):
		if data, err = fetchList(cmd.Context(), transport, name); err != nil {
			err = fmt.Errorf("%s: %w", name, err)
		}
	default:
		data, err = os.ReadFile(name)
	}
	if err != nil {
		return nil, fmt.Errorf("--from: %w", err)
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), 10*time.Minute)
	defer cancel()
	o := f.Options
	o.Fetch = func(url string) ([]byte, error) { return fetchList(ctx, transport, url) }
	if len(f.bases) > 0 {
		o.Base = f.bases[0]
	}
	return urllist.Read(name, data, o)
}

// maxFetched is a little more than the 50 MiB that sitemaps.org allows.
const maxFetched = 64 << 20

func fetchList(ctx context.Context, transport http.RoundTripper, url string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Cache-Control", "no-cache") // The sitemap may be behind the very cache that is stale.
	link := exchange.Link{Origins: []string{url}, Home: transport, Elsewhere: transport, Timeout: time.Minute}
	answer, err := link.DoUpTo(req, maxFetched)
	switch {
	case err != nil:
		return nil, err
	case answer.Status != http.StatusOK:
		return nil, &exchange.HTTPError{Status: answer.Status}
	case answer.Cut:
		return nil, fmt.Errorf("it has more than %d bytes; split it", maxFetched)
	}
	return answer.Body, nil
}

// errNothingListed means that every list was empty, as --allow-empty lets it be, and that nothing else is selected.
var errNothingListed = errors.New("the list is empty, so nothing was sent")

func showNothingListed(cmd *cobra.Command, asJSON bool) (err error) {
	cmd.PrintErrln("tcdn:", errNothingListed)
	if asJSON {
		_, err = io.WriteString(cmd.OutOrStdout(), "{}\n")
	}
	return err
}
