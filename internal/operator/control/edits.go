package control

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Edit is one way to change a customer.
type Edit struct {
	action string
	// needsOld is set if there must be a customer already.
	needsOld bool
	// next returns what it is to be, or nil if it is to be removed. was is nil for a new one.
	next func(was *yamlfile.Attachment) (*yamlfile.Attachment, error)
	// token is the one that it makes, if it makes one.
	token string
}

// Refusal is the error for a change after which the config would not pass its checks.
type Refusal struct{ Problems []string }

func (r *Refusal) Error() string { return r.Problems[0] }

// mostProblems bounds those of an answer. One fault may be met again at each of thousands of customers.
const mostProblems = 100

func lines(problems []yamlfile.Problem) (all []string) {
	for _, p := range problems[:min(len(problems), mostProblems)] {
		all = append(all, p.String())
	}
	return all
}

// Replace gives a customer the entries of a YAML or JSON document.
func (p *Plane) Replace(name string, data []byte) Edit {
	document, problems := yamlfile.Attach(attachmentPrefix+name, data)
	if problems == nil && !slices.ContainsFunc(document.Values(), func(v yamlfile.Value) bool { return v.List == "upstreams" }) {
		problems = []yamlfile.Problem{{File: document.Name, Message: `has no upstream; a customer is written as an included file is, starting with "upstreams:"`}}
	}
	return Edit{action: "apply-customer", next: func(was *yamlfile.Attachment) (*yamlfile.Attachment, error) {
		if problems != nil {
			return nil, &Refusal{lines(problems)}
		}
		filled, unfilled := p.masks.Fill(was, document)
		if unfilled != nil {
			return nil, &Refusal{lines(unfilled)}
		}
		// An escape may stand for a character that YAML cannot have, and what is stored must be read at each start.
		if again, _ := yamlfile.Attach(filled.Name, filled.JSON()); again == nil || !bytes.Equal(again.JSON(), filled.JSON()) {
			return nil, &Refusal{[]string{filled.Name + ": some value has a control character or a line separator; remove it"}}
		}
		return filled, nil
	}}
}

// Remove takes a customer out of the store. Its triggers stay, and its legs that have not been sent fail.
func Remove() Edit {
	return Edit{action: "remove-customer", needsOld: true, next: func(*yamlfile.Attachment) (*yamlfile.Attachment, error) { return nil, nil }}
}

// Rotate gives one of a customer's upstreams a new token. With keepOld, those that it has stay valid until Retire.
func Rotate(upstream string, keepOld bool) Edit {
	token := rand.Text() + rand.Text()
	e := onTokens("rotate-token", upstream, func(old []string) []string {
		if keepOld {
			return append(old, token)
		}
		return []string{token}
	})
	e.token = token
	return e
}

// Retire leaves an upstream only the last of its tokens.
func Retire(upstream string) Edit {
	return onTokens("retire-tokens", upstream, func(old []string) []string { return old[max(len(old)-1, 0):] })
}

// onTokens takes "" for a customer's only upstream.
func onTokens(action, upstream string, change func(old []string) []string) Edit {
	return Edit{action: action, needsOld: true, next: func(was *yamlfile.Attachment) (*yamlfile.Attachment, error) {
		var names []string
		tokens := map[string][]string{}
		for _, v := range was.Values() {
			if v.List == "upstreams" && v.Key == "name" {
				names = append(names, v.Text)
			} else if v.List == "upstreams" && v.Key == "token" {
				tokens[v.Entry] = append(tokens[v.Entry], v.Text)
			}
		}
		name := upstream
		if name == "" && len(names) == 1 {
			name = names[0]
		}
		switch {
		case !slices.Contains(names, name):
			return nil, &Refusal{[]string{fmt.Sprintf("say which of the customer's upstreams is meant: %s", text.Few(names))}}
		case tokens[name] == nil: // To give it one would open a way in that nobody has asked for.
			return nil, &Refusal{[]string{"the upstream " + name + " has no token"}}
		}
		return was.With("upstreams", name, "token", change(tokens[name])), nil
	}}
}
