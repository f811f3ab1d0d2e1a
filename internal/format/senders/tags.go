package senders

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

var (
	// tagHeaders hold a list of tags, or a regex that is one.
	tagHeaders = append([]string{
		"Surrogate-Key", "Xkey", "Xkey-Purge", "Xkey-Softpurge", "Cache-Tag", "Cache-Tags", "X-Cache-Tags", "Purge-Cache-Tags",
		"X-Shopware-Invalidates", "X-Ban-Tags",
	}, tagRegexHeaders...)
	// tagRegexHeaders always hold a regex.
	tagRegexHeaders = []string{"X-Magento-Tags-Pattern", "Apiplatform-Ban-Regex"}
)

// tags returns those that a request names. all is set for a regex that matches every tag.
func (r Request) tags() (tags []string, all bool, err error) {
	for _, name := range tagHeaders {
		for _, value := range r.Header[name] {
			more := strings.FieldsFunc(value, func(r rune) bool { return strings.ContainsRune(" \t,|", r) })
			isRegex := slices.Contains(tagRegexHeaders, name) || strings.HasPrefix(value, "(")
			switch {
			case len(more) == 0:
				return nil, false, errors.New(name + " is empty")
			case matchesAll(value) && value != "/":
				all, more = true, nil
			case isRegex:
				if more, err = alternatives(boundaries.Replace(value)); err != nil {
					return nil, false, fmt.Errorf("%s %w", name, err)
				}
			}
			tags = append(tags, more...)
		}
	}
	// TYPO3 gives each page this tag.
	for _, page := range r.Header["Varnish-Ban-Typo3-Pid"] {
		if page == "" || strings.Trim(page, "0123456789") != "" {
			return nil, false, fmt.Errorf("the header Varnish-Ban-TYPO3-Pid is %.40q, which is not the number of a page", page)
		}
		tags = append(tags, "pageId_"+page)
	}
	if tags == nil && !all && (r.Method == "PURGEKEYS" || r.Method == "PURGETAGS") {
		return nil, false, fmt.Errorf("a %s needs tags, in Xkey-Purge or X-Cache-Tags", r.Method)
	}
	return slices.Compact(slices.Sorted(slices.Values(tags))), all, nil
}

// boundaries are how senders' regexes say that a tag starts or ends in a list.
var boundaries = strings.NewReplacer(`(^|,)`, "", `(^|\,)`, "", `(,|$)`, "", `(\,|$)`, "", `($|,)`, "", `($|\,)`, "", `(,.+)?$`, "", `(^|\s)`, "", `(\s|$)`, "")

// alternatives returns the words of a regex such as "(a|b)|(c)". A dot is taken for itself, since senders do not all escape it.
func alternatives(expr string) (words []string, err error) {
	notAList := fmt.Errorf("is %.100q; tcdn takes a regex only if it is a list of names with | between them", expr)
	var word []byte
	depth, closed := 0, false
	for i := 0; i <= len(expr); i++ {
		switch {
		case i == len(expr) || expr[i] == '|':
			if len(word) == 0 {
				return nil, notAList
			}
			words, word, closed = append(words, string(word)), nil, false
		case expr[i] == ')' && depth > 0:
			depth, closed = depth-1, true
		case closed:
			return nil, notAList
		case expr[i] == '(' && len(word) == 0:
			depth++
		case expr[i] == '\\' && i+1 < len(expr) && !isWordByte(expr[i+1]):
			i++
			word = append(word, expr[i])
		case strings.IndexByte(`\()*+?[]{}^$`, expr[i]) >= 0:
			return nil, notAList
		default:
			word = append(word, expr[i])
		}
	}
	if depth > 0 {
		return nil, notAList
	}
	return words, nil
}

func isWordByte(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z' }
