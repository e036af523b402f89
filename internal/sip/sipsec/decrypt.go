package sipsec

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/crypto/xmlsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
)

// decrypter opens one body (TS 24.379 6.6.2.4).
type decrypter struct {
	Terms
	// usual is the key of whatever names none.
	usual  *csk.Key
	result Opened
	// inEntry is set within the body of a list's entry, where no further body is looked for.
	inEntry bool
}

var errInClear = errors.New("is in clear, and confidentiality is on")

func isEncrypted(data []byte) bool {
	lower := bytes.ToLower(data)
	return bytes.Contains(lower, []byte("encrypted")) || bytes.Contains(lower, []byte(encryptionDomain))
}

// open returns the parts in plain XML, less the signatures. covered is set if they stand
// inside a part that is signed.
func (d *decrypter) open(parts []part, covered bool) ([]part, error) {
	parts, err := d.verify(parts, d.finder(d.usual, forIntegrity))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrIntegrity, err)
	}
	for _, p := range parts {
		if d.result.Had.Integrity = d.result.Had.Integrity || p.signed; d.Integrity && d.guards(p) && !p.signed && !covered {
			return nil, fmt.Errorf("%w: a part of type %.64q is not signed", ErrIntegrity, p.mediaType)
		}
	}
	var withheld error
	for i, p := range parts {
		doc := document{decrypter: d, signed: p.signed || covered, mustHide: d.Confidentiality && d.guards(p)}
		if !p.isXML() || !doc.mustHide && !looksProtected(p.Data) {
			continue
		}
		switch parts[i].Data, err = doc.open(p.Data); {
		case errors.Is(err, ErrIntegrity) || errors.Is(err, ErrDecrypt): // from an entry's body
			return nil, err
		case p.mediaType == sipbody.TypeLocation && (errors.Is(err, errInClear) || errors.Is(err, errUnreadable)):
			parts[i].Data, withheld = nil, err
			d.result.Exposed = d.result.Exposed || errors.Is(err, errInClear)
		case err != nil:
			return nil, fmt.Errorf("%w: %w", ErrDecrypt, err)
		}
	}
	if withheld != nil && !isCallOrAlert(parts) {
		return nil, fmt.Errorf("%w: %w", ErrDecrypt, withheld)
	}
	return parts, nil
}

// isCallOrAlert reports whether a body must get through without the position that goes with it.
func isCallOrAlert(parts []part) bool {
	whole := multipart(parts)
	body, _ := sipbody.Parse(whole.ContentType, whole.Data)
	return body.SDP != nil || body.Info.Indicates()
}

// document is one XML part on its way to plain text.
type document struct {
	*decrypter
	signed, mustHide, changed bool
}

func (d *document) open(data []byte) ([]byte, error) {
	root, err := parse(data)
	if err == nil {
		err = d.element(root, false)
	}
	if err != nil || !d.changed {
		return data, err
	}
	return rewrite(data, root), nil
}

// inClear judges a value that should have been encrypted. If its sender is proven, the
// harm is done and a refusal would only lose the call.
func (d *document) inClear(name string) error {
	if d.mustHide && !d.signed {
		return fmt.Errorf("%s %w", strings.ToLower(name), errInClear)
	}
	d.result.Exposed = d.result.Exposed || d.mustHide
	return nil
}

// element goes by form, and not by name. wasHidden is set for what has just been decrypted.
func (d *document) element(e *etree.Element, wasHidden bool) (err error) {
	for i, a := range e.Attr {
		if e.Attr[i].Value, err = d.attribute(e, a, wasHidden); err != nil {
			return err
		}
	}
	children := e.ChildElements()
	sealed := len(children) > 0 && !hasText(e) && !slices.ContainsFunc(children, func(c *etree.Element) bool { return !xmlsec.IsEncryptedData(c) })
	if label := typeOf(e); label != nil && strings.EqualFold(strings.TrimSpace(label.Value), "Encrypted") {
		if label.Value = "Normal"; !sealed {
			return errors.New("an element of type Encrypted must hold an EncryptedData, and nothing else")
		}
	}
	if secrecyOf(e) == secret && !sealed && !wasHidden {
		if err := d.inClear(e.Tag); err != nil {
			return err
		}
	}
	// The children are laid out anew, since each insertion would move all that follow.
	tokens := e.Child
	e.Child = make([]etree.Token, 0, len(tokens))
	for _, token := range tokens {
		child, isElement := token.(*etree.Element)
		switch {
		case !isElement:
			e.Child = append(e.Child, token)
		case xmlsec.IsEncryptedData(child):
			err = d.decrypt(child, e)
		default:
			e.Child, err = append(e.Child, child), d.element(child, wasHidden)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *document) decrypt(data, into *etree.Element) error {
	content, err := xmlsec.DecryptContent(data, d.finder(d.usual, forConfidentiality))
	if err != nil {
		return err
	}
	d.changed, d.result.Had.Confidentiality = true, true
	err = d.element(content, true)
	into.Child = append(into.Child, content.Child...)
	return err
}

func (d *document) attribute(e *etree.Element, a etree.Attr, wasHidden bool) (value string, err error) {
	value = a.Value
	if isEncryptedURI(value) {
		if value, err = decryptURI(value, d.finder(d.usual, forConfidentiality)); err != nil {
			return "", err
		}
		d.changed, d.result.Had.Confidentiality = true, true
	}
	targetHidden := wasHidden || value != a.Value
	if isEntry(e, a) && !d.inEntry {
		entry, err := readEntry(value)
		if err != nil {
			return "", err
		}
		if len(entry.body.Data) > 0 { // whose target some peers leave in clear
			return d.entry(entry, wasHidden || targetHidden && !strings.Contains(a.Value, "?"))
		}
	}
	if secrecyOfAttr(e, a) == secret && !targetHidden {
		err = d.inClear(e.Tag + "/@" + a.Key)
	}
	return value, err
}

// entry opens the body of a REFER's entry. wasHidden is set if all of that was encrypted as one.
func (d *document) entry(e entry, wasHidden bool) (string, error) {
	parts, err := split(e.body)
	if err != nil {
		return "", err
	}
	inner := *d.decrypter
	inner.inEntry, inner.Confidentiality = true, d.mustHide && !wasHidden
	if parts, err = inner.open(parts, d.signed); err != nil {
		return "", err
	}
	// A signature in here vouches for no more than the entry's body.
	d.result.Had.Confidentiality, d.result.Exposed = inner.result.Had.Confidentiality, inner.result.Exposed
	d.changed, e.body = true, sipbody.Part{}
	if len(parts) > 0 {
		e.body = multipart(parts)
	}
	return e.String(), nil
}
