package cdni

import (
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// lastSecond is the end of the year 9999, past which RFC 3339 cannot go.
const lastSecond = 253402300799

// Window is the value of a time policy. A zero time leaves that side open.
type Window struct {
	Start, End time.Time
	// Local marks ext's localTimeWindow, which each cache reads in its own
	// time zone. Start and End then hold the clock's face, as if in UTC.
	Local bool
}

var (
	unixWindowNames  = []string{"unix-time-window", "unixEpochWindow", "unixTimeWindow"}
	utcWindowNames   = []string{"utc-window", "utcWindow"}
	localWindowNames = []string{"localTimeWindow", "local-time-window"}
)

// Window reads the value of a time policy.
func (e Extension) Window() (Window, error) {
	var windows []Window
	for name, value := range members(e.Value) {
		var w Window
		var err error
		switch {
		case slices.Contains(unixWindowNames, name):
			w, err = unixWindow(value)
		case slices.Contains(utcWindowNames, name):
			w, err = textWindow(value, time.RFC3339)
		case slices.Contains(localWindowNames, name):
			w, err = textWindow(value, "2006-01-02T15:04:05")
			w.Local = true
		default:
			continue
		}
		switch {
		case err != nil:
			return w, under(name, err)
		case w.Start.IsZero() && w.End.IsZero():
			return w, malformed(name, "has neither start nor end")
		case !w.End.IsZero() && w.End.Before(w.Start):
			return w, malformed(name, "ends before it starts")
		}
		windows = append(windows, w)
	}
	if len(windows) != 1 {
		return Window{}, malformed("a time policy", "needs exactly one of unix-time-window and utc-window")
	}
	return windows[0], nil
}

func unixWindow(text jsontext.Value) (w Window, err error) {
	var given struct {
		Start *float64 `json:"start"`
		End   *float64 `json:"end"`
	}
	if err := unmarshal(text, &given); err != nil {
		return w, err
	}
	read := func(member string, seconds *float64) (time.Time, error) {
		if seconds == nil {
			return time.Time{}, nil
		}
		if *seconds < 0 || *seconds > lastSecond {
			return time.Time{}, malformed(member, "is not a time in seconds since 1970")
		}
		return time.UnixMilli(int64(*seconds * 1000)), nil
	}
	if w.Start, err = read("start", given.Start); err == nil {
		w.End, err = read("end", given.End)
	}
	return w, err
}

func textWindow(text jsontext.Value, layout string) (w Window, err error) {
	var given struct {
		Start string `json:"start"`
		End   string `json:"end"`
	}
	if err := unmarshal(text, &given); err != nil {
		return w, err
	}
	read := func(member, s string) (time.Time, error) {
		if s == "" {
			return time.Time{}, nil
		}
		b := []byte(s)
		for i, c := range b { // RFC 3339 allows "t" and "z".
			if c == 't' || c == 'z' {
				b[i] = c - 'a' + 'A'
			}
		}
		t, err := time.Parse(layout, string(b))
		if err != nil {
			return t, malformed(member, "is "+excerpt(s)+", not a time like "+time.Unix(0, 0).UTC().Format(layout))
		}
		return t, nil
	}
	if w.Start, err = read("start", given.Start); err == nil {
		w.End, err = read("end", given.End)
	}
	return w, err
}

// respellTimePolicy gives the window the name that d has for it.
func (d Dialect) respellTimePolicy(value Raw) jsontext.Value {
	if _, err := (Extension{Value: value}).Window(); err != nil {
		return jsontext.Value(value)
	}
	own := 0
	if d == Ext {
		own = 1
	}
	var out object
	for name, member := range members(value) {
		switch {
		case slices.Contains(unixWindowNames, name):
			name = unixWindowNames[own]
		case slices.Contains(utcWindowNames, name):
			name = utcWindowNames[own]
		case slices.Contains(localWindowNames, name):
			name = localWindowNames[0]
		}
		out.add(name, member)
	}
	return out.text
}

// Execution is the value of an execution policy.
type Execution struct {
	// Priority runs from -100 to 100. The higher goes first.
	Priority int `json:"priority"`
	// Prerequisites are the URLs of triggers that must finish first.
	Prerequisites []string `json:"prerequisites"`
}

// Execution reads the value of an execution policy.
func (e Extension) Execution() (Execution, error) {
	var w struct {
		Execution
		// Depends is the name of Prerequisites in earlier drafts, and in the Open Caching API.
		Depends []string `json:"depends"`
	}
	if err := unmarshal(e.Value, &w); err != nil {
		return w.Execution, under("the value", err)
	}
	x := w.Execution
	if err := checkStrings("depends", w.Depends); err != nil {
		return x, err
	}
	x.Prerequisites = append(x.Prerequisites, w.Depends...)
	if x.Priority < -100 || x.Priority > 100 {
		return x, malformed("priority", "must be from -100 to 100")
	}
	return x, checkStrings("prerequisites", x.Prerequisites)
}

// WithoutPrerequisites returns an execution policy less its prerequisites,
// which mean nothing to any CDN but the one that they were sent to. It
// returns false if nothing is left.
func (e Extension) WithoutPrerequisites() (Extension, bool) {
	e.Value, e.Sent = Raw(without(e.Value, []string{"prerequisites", "depends"})), nil
	return e, e.Value != nil
}

type locationValue struct {
	Locations []struct {
		Action     string         `json:"action,omitzero"`
		Footprints jsontext.Value `json:"footprints"`
		Unknown    jsontext.Value `json:",embed"`
	} `json:"locations"`
	Unknown jsontext.Value `json:",embed"`
}

// CheckLocations reports why e's value is not a location policy.
func (e Extension) CheckLocations() error {
	_, err := readLocations(e.Value)
	return err
}

// readLocations makes an array of a lone footprint.
func readLocations(value Raw) (v locationValue, err error) {
	if err := unmarshal(value, &v); err != nil {
		return v, under("the value", err)
	}
	if v.Locations == nil {
		return v, missing("locations")
	}
	for i := range v.Locations {
		rule, at := &v.Locations[i], index("locations", i)
		if rule.Action != "" && rule.Action != "allow" && rule.Action != "deny" {
			return v, malformed(at+".action", "must be allow or deny")
		}
		if rule.Footprints == nil {
			return v, missing(at + ".footprints")
		}
		if rule.Footprints.Kind() == '{' {
			rule.Footprints = slices.Concat([]byte("["), rule.Footprints, []byte("]"))
		}
		var footprints []struct {
			Type  string           `json:"footprint-type"`
			Value []jsontext.Value `json:"footprint-value"`
		}
		if err := unmarshal(rule.Footprints, &footprints); err != nil {
			return v, under(at+".footprints", err)
		}
		for j, f := range footprints {
			if f.Type == "" || f.Value == nil {
				return v, malformed(index(at+".footprints", j), "needs a footprint-type and a footprint-value")
			}
		}
	}
	return v, nil
}

func respellLocationPolicy(value Raw) jsontext.Value {
	if v, err := readLocations(value); err == nil {
		if text, err := marshal(v); err == nil {
			return text
		}
	}
	return jsontext.Value(value)
}

// Prioritized returns the execution policy that gives a trigger a priority, from -100 to 100. A CDN that does not know it may ignore it.
func Prioritized(priority int) Extension {
	return Extension{Type: ExecutionPolicy, Value: Raw(`{"priority":` + strconv.Itoa(priority) + `}`), MandatoryToEnforce: new(false)}
}
