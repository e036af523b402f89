package sipsec

import (
	"bytes"
	"errors"
	"slices"

	"github.com/beevik/etree"

	"github.com/mcptt-go/mcptt/internal/crypto/xmlsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
)

var errUnreadable = errors.New("an XML part is not well formed, has a DTD, or is over a limit")

// parse does not pass the parser's words on, since they can quote an access token.
func parse(document []byte) (*etree.Element, error) {
	root, err := xmlsec.Parse(document)
	if err != nil {
		root, err = xmlsec.Parse(sipbody.MendAmpersands(document))
	}
	if err != nil {
		return nil, errUnreadable
	}
	return root, nil
}

// rewrite returns a changed document, with a declaration if the old one had one.
func rewrite(old []byte, root *etree.Element) []byte {
	if !bytes.HasPrefix(old, []byte("<?xml")) {
		return xmlsec.Marshal(root)
	}
	return slices.Concat([]byte(`<?xml version="1.0" encoding="UTF-8"?>`), xmlsec.Marshal(root))
}

// encrypter encrypts the values of one body (TS 24.379 6.6.2.3).
type encrypter struct {
	Terms
	key   xmlsec.Key
	count int
}

func (c *encrypter) parts(parts []part) error {
	for i, p := range parts {
		if !c.guards(p) {
			continue
		}
		root, err := parse(p.Data)
		before := c.count
		if err == nil {
			err = c.element(root)
		}
		if err != nil {
			return err
		}
		if c.count > before {
			parts[i].Data = rewrite(p.Data, root)
		}
	}
	return nil
}

func (c *encrypter) element(e *etree.Element) (err error) {
	for i, a := range e.Attr {
		switch {
		case secrecyOfAttr(e, a) == public:
			continue
		case isEntry(e, a):
			e.Attr[i].Value, err = c.entry(a.Value)
		default:
			e.Attr[i].Value, err = encryptURI(a.Value, c.key, c.iv())
		}
		if c.count++; err != nil {
			return err
		}
	}
	if secrecyOf(e) != public {
		c.count++
		e.CreateAttr("type", "Encrypted")
		return xmlsec.EncryptContent(e, c.key, c.iv())
	}
	for _, child := range e.ChildElements() {
		if err := c.element(child); err != nil {
			return err
		}
	}
	return nil
}

// entry encrypts the target alone, and the XML in its body before that is escaped (6.6.2.1).
// The list's signature covers both.
func (c *encrypter) entry(uri string) (string, error) {
	e, err := readEntry(uri)
	if err != nil {
		return "", err
	}
	if len(e.body.Data) > 0 {
		parts, err := split(e.body)
		if err == nil {
			err = c.parts(parts)
		}
		if err != nil {
			return "", err
		}
		e.body = multipart(parts)
	}
	e.target, err = encryptURI(e.target, c.key, c.iv())
	return e.String(), err
}
