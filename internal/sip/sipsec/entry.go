package sipsec

import (
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
)

// entry is the URI of a list's entry. In a REFER its headers hold a body (RFC 5368).
type entry struct {
	target string
	// headers are as they were written, but for Content-Type and body.
	headers []string
	body    sipbody.Part
}

func isEntry(e *etree.Element, a etree.Attr) bool {
	return strings.EqualFold(e.Tag, "entry") && strings.EqualFold(a.Key, "uri")
}

// readEntry takes the query of an XCAP selector as part of the target. Of several bodies the
// last counts, as it does in sipbody.
func readEntry(uri string) (entry, error) {
	target, query, _ := strings.Cut(uri, "?")
	e := entry{target: target}
	for header := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, value, _ := strings.Cut(header, "=")
		name, nameErr := url.PathUnescape(name)
		value, valueErr := url.PathUnescape(value)
		switch {
		case nameErr != nil || valueErr != nil:
			return entry{}, errors.New("an entry has a broken percent escape")
		case strings.EqualFold(name, "Content-Type"):
			e.body.ContentType = value
		case strings.EqualFold(name, "body"):
			e.body.Data = []byte(value)
		default:
			e.headers = append(e.headers, header)
		}
	}
	if len(e.body.Data) == 0 && !strings.HasPrefix(strings.ToLower(target), "sip") {
		return entry{target: uri}, nil
	}
	return e, nil
}

func (e entry) String() string {
	headers := slices.Clone(e.headers)
	if len(e.body.Data) > 0 {
		headers = append(headers, "Content-Type="+sipbody.EscapeHeader(e.body.ContentType), "body="+sipbody.EscapeHeader(string(e.body.Data)))
	}
	if len(headers) == 0 {
		return e.target
	}
	return e.target + "?" + strings.Join(headers, "&")
}
