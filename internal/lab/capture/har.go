package capture

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
)

type (
	pair struct {
		Name  string `json:"name"`
		Value string `json:"value"`
	}
	content struct {
		Size int    `json:"size"`
		Type string `json:"mimeType"`
		Text string `json:"text"`
	}
	// message has the members that requests and responses share. A size that is not known is -1.
	message struct {
		Version     string `json:"httpVersion"`
		Cookies     []pair `json:"cookies"`
		Headers     []pair `json:"headers"`
		HeadersSize int    `json:"headersSize"`
		BodySize    int    `json:"bodySize"`
	}
	posted struct {
		Type string `json:"mimeType"`
		Text string `json:"text"`
	}
	request struct {
		Method string `json:"method"`
		URL    string `json:"url"`
		message
		Query []pair `json:"queryString"`
		Body  posted `json:"postData,omitzero"`
	}
	response struct {
		Status int    `json:"status"`
		Text   string `json:"statusText"`
		message
		Content  content `json:"content"`
		Location string  `json:"redirectURL"`
		Error    string  `json:"_error,omitempty"`
	}
	entry struct {
		Began    string             `json:"startedDateTime"`
		Time     float64            `json:"time"`
		Request  request            `json:"request"`
		Response response           `json:"response"`
		Cache    struct{}           `json:"cache"`
		Timings  map[string]float64 `json:"timings"`
		Comment  string             `json:"comment,omitempty"`
	}
	archive struct {
		Version string            `json:"version"`
		Creator map[string]string `json:"creator"`
		Entries []entry           `json:"entries"`
		Comment string            `json:"comment,omitempty"`
	}
)

func pairsOf(values map[string][]string) (pairs []pair) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		for _, value := range values[name] {
			pairs = append(pairs, pair{name, value})
		}
	}
	return pairs
}

func (m Message) har() message {
	return message{Version: "HTTP/1.1", Headers: pairsOf(m.Header), HeadersSize: -1, BodySize: m.Size}
}

func (x *Exchange) har() entry {
	ms := x.Seconds * 1000
	e := entry{Began: x.Began.UTC().Format("2006-01-02T15:04:05.000000Z"), Time: ms, Timings: map[string]float64{"send": 0, "wait": ms, "receive": 0}}
	e.Request = request{Method: x.Method, URL: x.URL, message: x.Request.har()}
	if u, err := url.Parse(x.URL); err == nil {
		e.Request.Query = pairsOf(u.Query())
	}
	if x.Request.Size > 0 {
		e.Request.Body = posted{x.Request.Header.Get("Content-Type"), x.Request.Body}
	}
	e.Response = response{Status: x.Status, Text: http.StatusText(x.Status), message: x.Answer.har(), Error: x.Error}
	e.Response.Content = (content{x.Answer.Size, x.Answer.Header.Get("Content-Type"), x.Answer.Body})
	if x.Status/100 == 3 {
		e.Response.Location = x.Answer.Header.Get("Location")
	}
	if x.To != "" {
		e.Comment = strings.TrimSpace(x.From + " to " + x.To)
	}
	return e
}

// HAR returns the log as an HTTP Archive, in the order in which the requests began. version is tcdn's.
func (l *Log) HAR(version string) []byte {
	all, dropped := l.Exchanges()
	out := archive{Version: "1.2", Creator: map[string]string{"name": "tcdn", "version": version}}
	for _, x := range all {
		out.Entries = append(out.Entries, x.har())
	}
	if dropped > 0 {
		out.Comment = fmt.Sprintf("The last %d exchanges are left out, since the archive was full.", dropped)
	}
	return text.JSON(map[string]archive{"log": out})
}
