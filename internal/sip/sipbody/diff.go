package sipbody

import (
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// TypeDiff is the media type of the xcap-diff event (RFC 5874).
const TypeDiff = "application/xcap-diff+xml"

// Change is one document of an xcap-diff, less any patches.
type Change struct {
	// Path is relative to the XCAP root, and percent-decoded.
	Path string
	// ETag has no quotes, and is empty for a document that was deleted.
	ETag string
}

// readDiff adds to the changes of earlier parts, since none may be missed.
func (r *reader) readDiff(data []byte) error {
	root, err := r.parseXML(data, "xcap-diff")
	if err != nil {
		return fmt.Errorf("xcap-diff: %w", err)
	}
	if r.Elements == nil && root.First("element") != nil {
		r.Elements = append([]byte{}, data...)
	}
	for _, document := range root.All("document") {
		selector := strings.TrimPrefix(document.Attr("sel"), root.Attr("xcap-root"))
		path, err := url.PathUnescape(selector)
		if err != nil { // so it was not escaped
			path, r.Lapsed = selector, true
		}
		change := Change{Path: strings.TrimLeft(path, "/"), ETag: strings.Trim(document.Attr("new-etag"), `"`)}
		switch {
		case len(r.Changes) == MaxChanges:
			return fmt.Errorf("%w: xcap-diff names more than %d documents", ErrTooLarge, MaxChanges)
		case max(len(change.Path), len(change.ETag)) > MaxValue:
			return fmt.Errorf("%w: xcap-diff has a path or an ETag of more than %d octets", ErrTooLarge, MaxValue)
		case change.Path == "" || !isText(change.Path) || !isText(change.ETag):
			return fmt.Errorf("%w: xcap-diff has a document without a readable path or ETag", ErrMalformed)
		}
		r.Changes = append(r.Changes, change)
	}
	return nil
}

func isText(s string) bool { return utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl) }
