package urllist

import (
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const base = "https://w.test/docs/"

// under returns the URLs of a list of paths without their base, and with a space between them.
func under(file string, o Options) (string, error) {
	o.Base = base
	list, err := Read("list", []byte(file), o)
	if err != nil {
		return "", err
	}
	return strings.ReplaceAll(strings.Join(list.URLs, " "), base, ""), nil
}

const (
	rsyncHeader = "sending incremental file list\n"
	rsyncFooter = "\nsent 1,810 bytes  received 252 bytes  2,124.00 bytes/sec\ntotal size is 65  speedup is 0.06\n"
)

// The forms are those of git 2.39 and rsync 3.2.
func TestWhatToolsPrintBecomesURLs(t *testing.T) {
	for file, want := range map[string]string{
		"a.html\n\n./b/c.css\n/d\ne//f\na.html\n.well-known/x":              "a.html b/c.css d e/f .well-known/x",
		"#h\na b?.html\n100%\n%41\nc++,d&e*f\né\n[id]{x}'\n":                "%23h a%20b%3F.html 100%25 %2541 c++,d&e*f %C3%A9 [id]%7Bx%7D'",
		`"caf\303\251.html"` + "\n" + `"é\"\t\\"` + "\n" + `"l\351"` + "\n": "caf%C3%A9.html %C3%A9%22%09%5C l%E9",
		"M\ta\nD\tb\nR100\told/x\t\"new\\tx\"\nC075\tsame\tcopy\n":          "a b old/x new%09x copy",
		"css\\a.css\n.\\b\\c\n":       "css/a.css b/c",
		".\n./a\n":                    "a",
		"/\nguide/\n":                 " guide/",
		"a\nhttps://v.test/b%20c?d\n": "a https://v.test/b%20c?d",
		"deleting a\nb -> c\n":        "a deleting%20a b b%20-%3E%20c",
		"deleting old/x\ndeleting old/\n./\nd/\nd/a\n": "old/x d/a",
		"caf\\#303\\#251\n":                            "caf%C3%A9",
		rsyncHeader + "created directory ../o\ndeleting a b\n./\n\"q\"\nb\\s\nt\tb\nlink -> d\nhard => b\nd/\nd/x\n" + rsyncFooter:              "a%20b %22q%22 b%5Cs t%09b link hard d/x",
		"building file list ... done\na\n\nNumber of files: 14 (reg: 10)\nTotal file size: 66 bytes\nFile list size: 0\n" + rsyncFooter:         "a",
		rsyncHeader + "a\n\r      4 100%    0.00kB/s    0:00:00  \r      4 100%    0.00kB/s    0:00:00 (xfr#1, to-chk=12/14)\n":                 "a",
		"*deleting   old/x\ncd+++++++++ ./\n>f+++++++++ x -> y\n<f.st...... deleting a\ncL+++++++++ link -> d\n.d..t...... d/\n>f.st.... mac\n": "old/x x%20-%3E%20y deleting%20a link mac",
	} {
		crlf := strings.ReplaceAll(file, "\n", "\r\n")
		for how, saved := range map[string]string{"clean": file, "BOM and CRLF": "\ufeff" + crlf, "UTF-16": utf16LE(crlf), "gzip": gzipped(file)} {
			if got, err := under(saved, Options{}); err != nil || got != want {
				t.Errorf("%q, %s: got %q, %v; want %q", file, how, got, err, want)
			}
		}
	}
}

func TestNamesThatEndInNULAreTakenAsTheyAre(t *testing.T) {
	for file, want := range map[string]string{
		"./a b \x00\"q\"\x00x\r\ny\x00b\\s\x00deleting a\x00": "a%20b%20 %22q%22 x%0D%0Ay b%5Cs deleting%20a",
		"a\x00b\x00c.html\x00\n":                              "a b c.html",
		"caf\xe9\x00":                                         "caf%E9",
		utf16LE("a.html\x00b\x00\r\n"):                        "a.html b",
	} {
		if got, err := under(file, Options{}); err != nil || got != want {
			t.Errorf("%q: got %q, %v; want %q", file, got, err, want)
		}
	}
}

func TestAPathThatCouldBeMisreadIsAnErrorAtItsLine(t *testing.T) {
	local := filepath.Join(t.TempDir(), "a.html")
	if err := os.WriteFile(local, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for file, want := range map[string]string{
		"a\nb/../c":        `list:2: "b/../c" has ".."`,
		`..\a`:             `has ".."`,
		`C:\site\a`:        "from the site's folder",
		local:              "from the site's folder",
		"/docs/a":          "starts with the path of --base",
		`a/b\c`:            "both kinds of slash",
		"a.html \n":        "blank",
		" M a\n":           "git status",
		"R  a -> b\n":      "git status",
		"send a\ndel. b\n": "a tool's mark",
		"M a.html\n":       "a tool's mark",
		"2027/01/02 10:10:40 [28162] >f+++++++++ a\n": "a tool's mark",
		">f.s....... a.html 5\n":                      "more than one",
		`a\ b.html`:                                   "as a shell",
		"W.test/a.html":                               "starts with the host",
		"3\t1\ta\n":                                   "more than one",
		"a.html b.html\n":                             "more than one",
		"a.html,12\n":                                 "more than one",
		"R100\ta\n":                                   "--name-only",
		"M\x00a.html\x00":                             "--name-only",
		utf16LE("a.html")[2:]:                         "UTF-8",
		utf16LE("a.html\nニュース/b.html\n")[2:]: "byte-order mark",
		`"css\site.css"`:                "as git does",
		"'a b'":                         "quotes",
		"caf\xe9":                       "UTF-8",
		"fatal: bad revision 'x'":       "failed",
		"a\nrsync error: some\n":        "list:2:",
		"upload: a to s3://b/a":         "neither",
		`["a", "b"]`:                    "JSON or XML",
		"<?xml version=\"1.0\"?>":       "JSON or XML",
		rsyncHeader + "a is uptodate\n": "-vv",
	} {
		if _, err := under(file, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestOptionsForPaths(t *testing.T) {
	if got, err := under("a.js b \n\"q\"\nb\\s\n", Options{Lines: true}); err != nil || got != "a.js%20b%20 %22q%22 b%5Cs" {
		t.Errorf("whole lines: got %q, %v", got, err)
	}
	for _, file := range []string{"D\ta\nR100\tb\tc\n", rsyncHeader + "deleting a\nc\n", "*deleting   a\n>f+++++++++ c\n"} {
		if got, err := under(file, Options{SkipDeleted: true}); err != nil || got != "c" {
			t.Errorf("%q without what is deleted: got %q, %v", file, got, err)
		}
	}
	for _, file := range []string{"", "\n", rsyncHeader + "./\n" + rsyncFooter} {
		if _, err := under(file, Options{}); !errors.Is(err, ErrEmpty) {
			t.Errorf("%q: got %v", file, err)
		}
	}
}

func TestAnIndexPageAddsItsFolder(t *testing.T) {
	for page, want := range map[string][]string{
		base + "index.html":          {base, "https://w.test/docs"},
		base + "index.html?a=/b#c":   {base + "?a=/b", "https://w.test/docs?a=/b"},
		base + "d%C3%A9but.htm":      {base, "https://w.test/docs"},
		"https://w.test/index.html":  {"https://w.test/"},
		"https://index.html":         nil,
		base + "myindex.html":        nil,
		base + "go?to=/a/index.html": nil,
	} {
		if got := WithFolders([]string{page, page}, []string{"index.html", "début.htm"}); !slices.Equal(got, append([]string{page}, want...)) {
			t.Errorf("%s: got %q", page, got)
		}
	}
}

// FuzzPaths checks that no list leads out of the base, and that a name which git has quoted is the one that a server finds.
func FuzzPaths(f *testing.F) {
	for _, seed := range []string{"a b#?%.html", "é\t\"\\", "a\x00b\x00", "R100\ta\tb", rsyncHeader + "deleting \\#303\n>f+++++++++ a", "../a"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file string) {
		if list, err := Read("list", []byte(file), Options{Base: base}); err == nil && !strings.Contains(strings.ReplaceAll(file, "\x00", ""), "://") {
			for _, u := range list.URLs {
				if !strings.HasPrefix(u, base) || strings.ContainsAny(u, "?# ") || strings.Contains(u+"/", "/../") {
					t.Errorf("got %q", u)
				}
			}
		}
		if name := "x" + file + "x"; len(name) < 1000 && !strings.Contains(name, "/") {
			got, err := under(strconv.QuoteToASCII(name), Options{})
			if back, _ := url.PathUnescape(got); err != nil || back != name {
				t.Errorf("got %q, %v", got, err)
			}
		}
	})
}
