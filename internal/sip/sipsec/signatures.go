package sipsec

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcptt-go/mcptt/internal/crypto/xmlsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
)

// TypeSigned is the media type of the part that holds the signatures (TS 24.379 F.6).
const TypeSigned = "application/vnd.3gpp.mcptt-signed+xml"

// sign labels each XML part, and adds their signatures (6.6.3.3).
func (t Terms) sign(parts []part, key xmlsec.Key) ([]part, error) {
	doc := etree.NewDocument()
	doc.WriteSettings.CanonicalEndTags = true
	root := doc.CreateElement("signatures")
	root.CreateAttr("xmlns", "urn:3gpp:ns:mcpttSignedDoc:1.0")
	for i, p := range parts {
		if !t.guards(p) {
			continue
		}
		if p.ContentID == "" {
			parts[i].ContentID = sipua.NewToken() + "@mcptt"
		}
		if err := xmlsec.SignDetached(root, "cid:"+url.PathEscape(parts[i].ContentID), p.Data, key); err != nil {
			return nil, err
		}
	}
	data, err := doc.WriteToBytes()
	return append(parts, part{Part: sipbody.Part{ContentType: TypeSigned, Data: data}, mediaType: TypeSigned}), err
}

// verify marks the parts that are signed, and takes the signatures out (6.6.3.4). Each
// signature must hold, and name a part that is there.
func (t Terms) verify(all []part, keys xmlsec.Keys) ([]part, error) {
	var parts []part
	var signatures []*etree.Element
	for _, p := range all {
		if p.mediaType != TypeSigned {
			parts = append(parts, p)
			continue
		}
		root, err := xmlsec.Parse(p.Data)
		if err != nil {
			return nil, errUnreadable
		}
		signatures = append(signatures, root.SelectElements("Signature")...)
	}
	if len(signatures) == 0 {
		return parts, nil
	}
	if len(signatures) > sipbody.MaxParts {
		return nil, fmt.Errorf("there are more than %d signatures", sipbody.MaxParts)
	}
	for i, p := range all {
		if p.ContentID != "" && slices.ContainsFunc(all[:i], func(other part) bool { return other.ContentID == p.ContentID }) {
			return nil, errors.New("two parts have one Content-ID")
		}
	}
	for _, signature := range signatures {
		references, err := xmlsec.VerifyDetached(signature, keys)
		if err != nil {
			return nil, err
		}
		for _, reference := range references {
			i := slices.IndexFunc(parts, func(p part) bool { return names(reference.URI, p.ContentID) })
			switch {
			case i < 0:
				return nil, errors.New("a part that was signed is missing")
			case !reference.Covers(parts[i].Data):
				return nil, fmt.Errorf("a part of type %.64q was changed after it was signed", parts[i].mediaType)
			}
			parts[i].signed = true
		}
	}
	return parts, nil
}

// names takes a cid: URI (RFC 2392), or the Content-ID itself.
func names(uri, contentID string) bool {
	if scheme, rest, _ := strings.Cut(uri, ":"); strings.EqualFold(scheme, "cid") {
		uri = rest
	}
	unescaped, _ := url.PathUnescape(uri)
	return contentID != "" && (unescaped == contentID || strings.Trim(uri, "<>") == contentID)
}
