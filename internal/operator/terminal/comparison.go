package terminal

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/tcdn/tcdn/internal/driver/verify"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Comparison adds a line for each edge, and says whether they agree.
func Comparison(p *text.Page, all []verify.Held) {
	rows := [][]string{{"DOWNSTREAM", "EDGE", "STATUS", "CACHE", "AGE", "ETAG", "LAST-MODIFIED", "BYTES", "SHA-256"}}
	var unread []verify.Held
	for _, h := range all {
		if h.Error != "" {
			rows = append(rows, []string{h.Downstream, h.Edge, "-"})
			unread = append(unread, h)
			continue
		}
		age := "-"
		if h.Age != nil {
			age = (time.Duration(*h.Age) * time.Second).String()
		}
		rows = append(rows, []string{
			h.Downstream, h.Edge, strconv.Itoa(h.Status), cmp.Or(string(h.Cache), "-"), age,
			fmt.Sprintf("%.60s", cmp.Or(h.ETag, "-")), fmt.Sprintf("%.40s", cmp.Or(h.LastModified, "-")), strconv.FormatInt(h.Bytes, 10), h.SHA256[:12],
		})
	}
	p.Table("", rows)
	for _, h := range unread {
		p.Addf("%s could not be read: %s", cmp.Or(h.Edge, h.Downstream), h.Error)
	}
	if versions, read := verify.Versions(all), len(all)-len(unread); versions > 1 {
		p.Addf("%s hold %d different versions", text.Count(read, "edge"), versions)
	} else if read > 1 {
		p.Addf("%d edges hold the same", read)
	}
}
