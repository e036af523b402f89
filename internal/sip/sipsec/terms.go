// Package sipsec protects the XML in SIP bodies under the client-server key: it encrypts
// identities and positions, and signs each XML part (TS 33.180 9.3; TS 24.379 4.8, 6.6).
//
// [Terms] protects and opens one body, and does no I/O. [Layer] applies that to every
// message of a sipua.Agent. What is opened is written afresh from the parts that passed,
// so its reader cannot find anything in it that was not checked.
package sipsec

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/crypto/xmlsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
)

// The two ways in which protection is bad.
var (
	ErrIntegrity = errors.New("the integrity check of the signalling failed")
	ErrDecrypt   = errors.New("the signalling could not be decrypted")
)

// Level says which protections are called for, or which a body has.
type Level = sipua.Protection

// Terms are what one client and its server go by.
type Terms struct {
	Level
	// Keys may be nil, which holds none.
	Keys *csk.Holder
	// Exempt are media types that are sent as they are, and may arrive with protection or without.
	Exempt []string

	// newIV replaces the random source, for known answers.
	newIV func() [xmlsec.IVSize]byte
}

// coreTypes are written by the SIP core, which has no key (RFC 3680, TS 24.229 7.6).
var coreTypes = []string{sipbody.TypeRegInfo, "application/3gpp-ims+xml"}

// part is a sipbody.Part whose type has been worked out.
type part struct {
	sipbody.Part
	mediaType string
	signed    bool
}

func split(whole sipbody.Part) ([]part, error) {
	leaves, err := sipbody.Split(whole)
	parts := make([]part, len(leaves))
	for i, leaf := range leaves {
		parts[i] = part{Part: leaf, mediaType: leaf.MediaType()}
	}
	return parts, err
}

// join leaves a lone part bare, unless a Refer-To may name it.
func join(parts []part) sipbody.Part {
	if len(parts) == 0 {
		return sipbody.Part{}
	}
	if lone := parts[0]; len(parts) == 1 && (lone.ContentID == "" || lone.mediaType != sipbody.TypeList) {
		return sipbody.Part{ContentType: lone.ContentType, Data: lone.Data}
	}
	return multipart(parts)
}

func multipart(parts []part) sipbody.Part {
	leaves := make([]sipbody.Part, len(parts))
	for i, p := range parts {
		leaves[i] = p.Part
	}
	return sipbody.Join(leaves)
}

// isXML is true of a part of no type, which could be.
func (p part) isXML() bool { return strings.Contains(p.mediaType, "xml") || p.mediaType == "" }

// guards reports whether a part falls under the terms.
func (t Terms) guards(p part) bool {
	return p.isXML() && !slices.Contains(coreTypes, p.mediaType) && !slices.Contains(t.Exempt, p.mediaType)
}

func (t Terms) iv() (iv [xmlsec.IVSize]byte) {
	if t.newIV != nil {
		return t.newIV()
	}
	_, _ = rand.Read(iv[:]) // never fails
	return iv
}

// Protect encrypts and then signs a body, as the level asks, and says what it did. With
// nothing to do it returns the body itself.
func (t Terms) Protect(whole sipbody.Part) (sipbody.Part, Level, error) {
	if t.Level == (Level{}) || len(whole.Data) == 0 {
		return whole, Level{}, nil
	}
	parts, err := split(whole)
	if err != nil || !slices.ContainsFunc(parts, t.guards) {
		return whole, Level{}, err
	}
	key := t.keyOf(parts)
	if key == nil {
		return sipbody.Part{}, Level{}, csk.ErrNoKey
	}
	did := Level{Integrity: t.Integrity}
	if t.Confidentiality {
		e := encrypter{Terms: t, key: derive(key, forConfidentiality)}
		if err := e.parts(parts); err != nil {
			return sipbody.Part{}, Level{}, err
		}
		did.Confidentiality = e.count > 0
	}
	if t.Integrity {
		if parts, err = t.sign(parts, derive(key, forIntegrity)); err != nil {
			return sipbody.Part{}, Level{}, err
		}
	}
	if len(parts) == 1 && whole.MediaType() == parts[0].mediaType {
		whole.Data = parts[0].Data
	} else {
		whole = multipart(parts)
	}
	if len(whole.Data) > sipbody.MaxSize {
		return sipbody.Part{}, Level{}, fmt.Errorf("%w: %d octets once protected, at most %d", sipbody.ErrTooLarge, len(whole.Data), sipbody.MaxSize)
	}
	return whole, did, nil
}

// Opened is a body in plain XML.
type Opened struct {
	sipbody.Part
	// Had is the protection that it came with.
	Had Level
	// Exposed is set if its signer left in clear what the level has encrypted.
	Exposed bool
}

// Open verifies and then decrypts a body. It checks whatever protection it finds, and
// demands what the level asks for. The error is ErrIntegrity, ErrDecrypt, or one of sipbody's.
func (t Terms) Open(whole sipbody.Part) (Opened, error) {
	demands := t.Level != Level{}
	if len(bytes.TrimSpace(whole.Data)) == 0 || !demands && !looksProtected(whole.Data) {
		return Opened{Part: whole}, nil
	}
	parts, err := split(whole)
	switch {
	case !demands && t.keyOf(parts) == nil: // so signatures are passed over, as any other unknown part
		return Opened{Part: whole}, nil
	case err != nil:
		return Opened{}, err
	}
	if len(parts) == 1 && !parts[0].isXML() && whole.MediaType() == parts[0].mediaType {
		return Opened{Part: whole}, nil
	}
	d := decrypter{Terms: t, usual: t.keyOf(parts)}
	if parts, err = d.open(parts, false); err != nil {
		return Opened{}, err
	}
	d.result.Part = join(parts)
	return d.result, nil
}

func looksProtected(data []byte) bool {
	return isEncrypted(data) || bytes.Contains(data, []byte("SignedInfo"))
}

// keyOf returns the key that a body uploads, which already protects it (TS 24.379 7.2.1),
// or else the current one, or nil.
func (t Terms) keyOf(parts []part) *csk.Key {
	if t.Keys == nil {
		return nil
	}
	var carried *csk.Key
	if i := slices.IndexFunc(parts, func(p part) bool { return p.mediaType == csk.ContentType }); i >= 0 {
		carried = t.Keys.Carried(parts[i].Data)
	}
	return cmp.Or(carried, t.Keys.Current())
}
