package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Masks hide the secrets of stored customers. What is read with masks can be edited and written back, and each mask then stands for its secret.
type Masks struct {
	// keys has every name under which some entry has a secret.
	keys map[string]bool
}

// Masks returns those for every kind of downstream that the files may have.
func (f Files) Masks() Masks {
	m := Masks{map[string]bool{"key": true}} // That of a client certificate is a path in a file, and the key itself in the store.
	m.learn(reflect.TypeFor[Config]())
	for _, k := range f.kinds {
		if keys := k.newKeys(); keys != nil {
			m.learn(reflect.TypeOf(keys).Elem())
		}
	}
	return m
}

func (m Masks) learn(t reflect.Type) {
	for _, field := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(field.Tag.Get("key"), ",")
		inner := field.Type
		for inner.Kind() == reflect.Slice || inner.Kind() == reflect.Map {
			inner = inner.Elem()
		}
		if name != "" && inner == reflect.TypeFor[Secret]() {
			m.keys[name] = true
		} else if name != "" && inner.Kind() == reflect.Struct {
			m.learn(inner)
		}
	}
}

// Hide reports whether a value is a secret.
func (m Masks) Hide(v yamlfile.Value) bool {
	return slices.ContainsFunc(strings.Split(v.Key, "."), func(name string) bool { return m.keys[name] }) || strings.Contains(v.Text, "PRIVATE KEY-----")
}

// maskOf tells the secrets of one list apart, so that either can be removed.
func maskOf(v yamlfile.Value) string {
	if v.Index == 0 {
		return "[secret]"
	}
	return fmt.Sprintf("[secret %d]", v.Index+1)
}

var isMask = lazy.Regexp(`^\s*\[secret( \d+)?\]\s*$`)

// Shown returns a value, or its mask.
func (m Masks) Shown(v yamlfile.Value) string {
	if m.Hide(v) {
		return maskOf(v)
	}
	return v.Text
}

// Fill puts the secrets of a customer as it was in the place of the masks in what it is to be. was is nil for a new one.
// A secret is not kept for a new address, since whoever chose that could read it there.
func (m Masks) Fill(was, next *yamlfile.Attachment) (_ *yamlfile.Attachment, problems []yamlfile.Problem) {
	type place struct{ list, entry, key, text string }
	known := map[place]string{}
	for _, v := range was.Values() {
		known[place{v.List, v.Entry, v.Key, m.Shown(v)}] = v.Text
	}
	// moved has a key that leads elsewhere now, for each entry with one. An account moves with its downstreams, and they with it.
	moved, values := map[place]string{}, next.Values()
	for _, v := range values {
		if _, same := known[place{v.List, v.Entry, v.Key, v.Text}]; !same && isAddress(v) {
			moved[place{list: v.List, entry: v.Entry}] = v.Key
		}
	}
	for _, v := range values {
		if own, account := (place{list: v.List, entry: v.Entry}), (place{list: "accounts", entry: v.Text}); v.Key == "account" {
			moved[own] = cmp.Or(moved[own], moved[account])
			moved[account] = moved[own]
		}
	}
	return next.Map(func(v yamlfile.Value) string {
		if !isMask().MatchString(v.Text) {
			return v.Text
		}
		secret, found := known[place{v.List, v.Entry, v.Key, v.Text}]
		problem := yamlfile.Problem{File: next.Name, Line: v.Line, Key: v.Path()}
		switch address := moved[place{list: v.List, entry: v.Entry}]; {
		case !found || !m.Hide(v):
			problem.Message = "is a mask, and no secret is stored for it; write the secret itself"
		case address != "" && (v.List != "upstreams" || v.Key != "token"): // That one is never sent.
			problem.Message = "is a mask, and " + address + " is new; a secret is not kept for another address, so write it again"
		default:
			return secret
		}
		problems = append(problems, problem)
		return v.Text
	}), problems
}

func isAddress(v yamlfile.Value) bool {
	name := v.Key[strings.LastIndexByte(v.Key, '.')+1:]
	return slices.Contains([]string{"url", "token-url", "origin", "origins", "nodes", "discover", "ca", "metadata", "fci", "redirection", "logging"}, name)
}
