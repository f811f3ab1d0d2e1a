package urllist

import (
	"compress/gzip"
	"io"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

const a, b = "https://w.test/a", "https://w.test/é?size=1,2&x=y/z"

func utf16LE(s string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + s)) {
		out = append(out, byte(unit), byte(unit>>8))
	}
	return string(out)
}

func gzipped(s string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, s) // It writes to memory.
	_ = w.Close()
	return out.String()
}

func TestEveryWayOfSavingAListReadsTheSame(t *testing.T) {
	forms := map[string]string{
		"lines":                    a + "\n" + b + "\n",
		"no last line end":         a + "\n" + b,
		"blanks and comments":      "# release 7\n\n  " + a + "  # the start page\n\t\n" + b + "\u00a0\n\n",
		"a repeat":                 a + "\n" + b + "\n" + a + "\n",
		"a heading":                "URL\n" + a + "\n" + b + "\n",
		"quotes":                   `"` + a + "\",\n“" + b + "”\n",
		"angle brackets":           "<" + a + ">\n<" + b + ">\n",
		"unseen characters":        "\u200b" + a + "\n\ufeff" + b + "\u200e\n",
		"CSV":                      "page,url,hits\nhome," + a + ",3\n,,\nimage,\"" + b + "\",4\n",
		"CSV with the URL first":   "url,hits\n" + a + ",3\n\"" + b + "\",4\n",
		"a tab in the first title": "url,title\n" + a + ",Spring\tsale\n\"" + b + "\",News\n",
		"a tab in each row":        "url;the\ttitle\n" + a + ";Spring\tsale\n" + b + ";a\tb\n",
		"a tab before the URL":     "title,url\nSpring\tsale," + a + "\nNews,\"" + b + "\"\n",
		"commas in a TSV":          "url\ttitle, long\n" + a + "\tSpring, sale\n" + b + "\tNews\n",
		"semicolons":               "sep=;\nurl;hits\n" + a + ";3,5\n" + b + ";4\n",
		"tabs":                     a + "\t3\n" + b + "\t4\n",
		"two exports, joined":      "url;hits\n" + a + ";3\nurl;hits\n" + b + ";4\n",
		"a title above the table":  "Top pages\n\n#,url\n1," + a + "\n2,\"" + b + "\"\n",
		"JSON":                     "[\n \"" + a + "\",\n \"" + b + "\"\n]\n",
		"JSON under a remark":      "// release 7\n```\n[\"" + a + "\",\"" + b + "\"]\n```\n",
		"a JSON object":            "{\n\"urls\": [\"" + a + "\",\"" + b + "\"], \"note\": \"release 7\", \"count\": 2}\n",
		"JSON objects":             "[{\"url\": \"" + a + "\", \"hits\": 3},\n{\"title\": \"x\", \"url\": \"" + b + "\"}]\n",
		"a JSON object a line":     "{\"loc\": \"" + a + "\"}\n{\"loc\": \"" + b + "\"}\n",
		"a sitemap": "<?xml version=\"1.0\"?>\n<urlset>\n<url><loc>\n" + a + "\n</loc><image><loc>https://w.test/no</loc></image></url>\n<url><loc>" +
			strings.ReplaceAll(b, "&", "&amp;") + "</loc></url></urlset>\n",
	}
	for name, clean := range forms {
		crlf := strings.ReplaceAll(clean, "\n", "\r\n")
		for how, saved := range map[string]string{"clean": clean, "BOM and CRLF": "\ufeff" + crlf, "CR": strings.ReplaceAll(clean, "\n", "\r"), "UTF-16": utf16LE(crlf), "gzip": gzipped(clean)} {
			if list, err := Read("list", []byte(saved), Options{}); err != nil || !slices.Equal(list.URLs, []string{a, b}) {
				t.Errorf("%s, %s: got %q, %v", name, how, list, err)
			}
		}
	}
}

func TestWhatCouldBeMisreadIsAnErrorAtItsLine(t *testing.T) {
	for file, want := range map[string]string{
		"":                                      "list: there is no URL",
		"# nothing\n":                           "list: there is no URL",
		a + "\n\nw.test/b\n":                    "list:3:",
		"w.test/b\n" + a:                        "list:1:",
		"/b\n" + a:                              "list:1:",
		a + "\nand so on\n":                     "list:2:",
		a + " " + a + "2\n":                     "list:1: \"" + a + " " + a + "2\" has a space",
		a + "," + a + "2\n":                     "may be two URLs",
		a + "\n" + a + "2,\n":                   "list:2: \"" + a + "2,\" ends in a separator",
		a + ",3\n" + a + "2,4\n":                "give --column 1",
		"old,new\n" + a + "," + a + "2\n":       "list:2: columns 1 and 2 both have URLs",
		"url,hits\n" + b + ",3\n":               "list:2: this row has more cells",
		"https://w.test/a\u200bb\n":             "cannot be seen",
		"[\n\"" + a + "\",\n7]":                 "list:3: a list in JSON is an array of strings",
		"[\n\"" + a + "\",":                     "not valid JSON",
		"<urlset><url><loc>" + a:                "not a valid sitemap",
		"<sitemapindex></sitemapindex>":         "there is no URL",
		"urls = [\"" + a + "\",\"" + a + "2\"]": "list:1: columns 1 and 2 both have URLs",
		a + ",Spring\tsale\n" + a + "2,News\n":  "list:1: it is not clear whether the tab",
		gzipped(a + "\n" + b)[:30]:              "damaged or cut short",
		"\x28\xb5\x2f\xfd":                      "compressed, and not with gzip",
		`{"urls": ["` + a + `"],` + "\n" + `"tags": ["news"]}`: `list:2: "tags" selects what a list of URLs cannot`,
		`{"old": "` + a + `", "new": "` + a + `2"}`:            "new and old both have URLs; say which with --column",
		`{"urls": ["` + a + `",` + "\n" + `"/b"]}`:             "list:2:",
		`{"urls": ["` + a + `", null]}`:                        "list:1:",
		`{"paths": ["/a"]}`:                                    "there is no URL",
		"PK\x03\x04":                                           "save it as CSV",
		strings.Repeat("/a\n", 25):                             "and 15 more",
	} {
		if _, err := Read("list", []byte(file), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestOptionsSettleADoubt(t *testing.T) {
	const table, bare = "old,new\n" + a + "," + a + "2\n", a + ",3\n" + a + "2,4\n"
	for _, c := range []struct {
		file string
		Options
		want []string
	}{
		{table, Options{Column: "NEW"}, []string{a + "2"}},
		{table, Options{Column: "1"}, []string{a}},
		{bare, Options{Column: "1"}, []string{a, a + "2"}},
		{`{"old": "` + a + `", "new": "` + a + `2"}`, Options{Column: "new"}, []string{a + "2"}},
		{bare, Options{Lines: true}, []string{a + ",3", a + "2,4"}},
	} {
		if list, err := Read("list", []byte(c.file), c.Options); err != nil || !slices.Equal(list.URLs, c.want) {
			t.Errorf("%+v: got %q, %v", c, list, err)
		}
	}
	if _, err := Read("list", []byte(table), Options{Column: "url"}); err == nil || !strings.Contains(err.Error(), `the headings are ["old" "new"]`) {
		t.Error(err)
	}
}

func TestALineThatIsPassedOverIsNoted(t *testing.T) {
	list, err := Read("list", []byte("Pages to purge\n"+a), Options{})
	if err != nil || !slices.Equal(list.Notes, []string{`list:1: taken for a heading: "Pages to purge"`}) {
		t.Errorf("got %q, %v", list, err)
	}
}

func FuzzRead(f *testing.F) {
	for _, seed := range []string{a + "\n" + b, "url;hits\n" + a + ";3", `["` + a + `"]`, "<urlset><url><loc>" + a + "</loc></url></urlset>"} {
		f.Add(seed, "")
		f.Add(seed, "2")
	}
	f.Fuzz(func(t *testing.T, file, column string) {
		if list, err := Read("list", []byte(file), Options{Column: column}); err == nil && (len(list.URLs) == 0 || Check(list.URLs[0]) != nil) {
			t.Errorf("got %q", list)
		}
	})
}
