package transittest

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
)

const logTail = "2000-01-01 00:00:00 0.1 g GET HTTP/1.1 200 9"

// LogID returns the UUID of the logging file with a number.
func LogID(n int) string { return fmt.Sprintf("00000000-0000-4000-8000-%012d", n) }

// LogFile has a record for each line of u-uri, cs-uri, cs(Referer) and s-hostname. One with a u-uri alone has "-" for the others.
func LogFile(n int, records ...string) string {
	file := "#version: cdni/1.0\n#UUID: urn:uuid:" + LogID(n) + "\n#record-type: cdni_http_request_v1\n" +
		"#fields: u-uri cs-uri cs(Referer) s-hostname date time time-taken c-groupid cs-method protocol sc-status sc-total-bytes\n"
	for _, r := range records {
		if !strings.Contains(r, " ") {
			r += " - - -"
		}
		file += r + " " + logTail + "\n"
	}
	file = strings.NewReplacer(" ", "\t", "\n", "\r\n").Replace(file)
	return fmt.Sprintf("%s#SHA256-hash:\t%x\r\n", file, sha256.Sum256([]byte(file)))
}

// Feed returns an Atom feed that lists logging files, each at /N. older links to an archive, unless it is empty.
func Feed(older string, files ...int) string {
	feed := `<feed xmlns="http://www.w3.org/2005/Atom">`
	if older != "" {
		feed += `<link rel="prev-archive" href="` + older + `"/>`
	}
	for _, n := range files {
		feed += fmt.Sprintf(`<entry><id>urn:uuid:%s</id><content src="%d" type="application/cdni" ptype="logging-file"/></entry>`, LogID(n), n)
	}
	return feed + "</feed>"
}

// LogRecords checks the hash of a logging file, and returns its records as LogFile takes them.
func LogRecords(t testing.TB, file string) (records []string) {
	t.Helper()
	body, sum, _ := strings.Cut(file, "#SHA256-hash:\t")
	testassert.Equal(t, "the hash", sum, fmt.Sprintf("%x\r\n", sha256.Sum256([]byte(body))))
	for line := range strings.Lines(strings.ReplaceAll(body, "\t", " ")) {
		if line[0] != '#' {
			records = append(records, strings.TrimSuffix(strings.TrimSuffix(line, " "+logTail+"\r\n"), " - - -"))
		}
	}
	return records
}
