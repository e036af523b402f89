package sipsec

import (
	"strings"

	"github.com/beevik/etree"
)

// secrecy is what confidentiality asks of a value (TS 24.379 4.8).
type secrecy uint8

const (
	public secrecy = iota
	// hidden is encrypted by us, but may arrive in clear, since peers differ over it.
	hidden
	secret
	// secretIfTyped is an element that older releases write as plain text, with no type.
	secretIfTyped
)

// Names are in lower case and without a namespace, since sipbody reads them so.
var (
	elements = map[string]secrecy{
		"mcptt-access-token": secret, "mcptt-request-uri": secret, "mcptt-calling-user-id": secret,
		"mcptt-called-party-id": secret, "mcptt-calling-group-id": secret, "mcptt-client-id": secret,
		"originated-by": secret, "emergency-ind": secret, "alert-ind": secret, "imminentperil-ind": secret,
		"associated-group-id": secretIfTyped, "location-of-functional-alias-uri": secretIfTyped,
		"functional-alias-uri": hidden, "called-functional-alias-uri": hidden,

		"longitude": secret, "latitude": secret, "altitude": secret, "horizontalaccuracy": secret, "verticalaccuracy": secret,
		"currentservingecgi": secret, "neighbouringecgi": secret, "mbmssaid": secret, "mbsfnarea": secret,
		"currentservingncgi": secret, "cl_neighbouringncgi": secret, "cl_5gmbsfsaarea": secret, "cl_bearingandspeed": secret,
	}
	attributes = map[string]secrecy{
		"entry/uri": secret, "user/entity": secret, "presence/entity": secret, "affiliation/group": secret,
		"functionalalias/functionalaliasid": secret,
		"conference-info/entity":            hidden, "endpoint/entity": hidden, "document/sel": hidden, "element/sel": hidden,
	}
)

// secrecyOf is never secretIfTyped. An empty element has nothing to hide: in a location
// configuration it asks for that value.
func secrecyOf(e *etree.Element) secrecy {
	s := elements[strings.ToLower(e.Tag)]
	switch {
	case s == public || len(e.ChildElements()) == 0 && !hasText(e):
		return public
	case s != secret && typeOf(e) == nil:
		return public
	}
	return min(s, secret)
}

func secrecyOfAttr(e *etree.Element, a etree.Attr) secrecy {
	if a.Space == "xmlns" || a.Value == "" {
		return public
	}
	return attributes[strings.ToLower(e.Tag+"/"+a.Key)]
}

// typeOf returns the attribute that says Normal or Encrypted, or nil.
func typeOf(e *etree.Element) *etree.Attr {
	for i, a := range e.Attr {
		if a.Space == "" && strings.EqualFold(a.Key, "type") {
			return &e.Attr[i]
		}
	}
	return nil
}

func hasText(e *etree.Element) bool {
	for _, token := range e.Child {
		if text, is := token.(*etree.CharData); is && strings.TrimSpace(text.Data) != "" {
			return true
		}
	}
	return false
}
