package xmlsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"
)

// SignDetached adds to parent a Signature over octets that stand elsewhere, under uri.
// They are digested as they are.
func SignDetached(parent *etree.Element, uri string, content []byte, key Key) error {
	digest := sha256.Sum256(content)
	signature := parent.CreateElement("Signature")
	signature.CreateAttr("xmlns", signatureSpace)
	info := signature.CreateElement("SignedInfo")
	addMethod(info, "CanonicalizationMethod", c14n10)
	addMethod(info, "SignatureMethod", hmacSHA256)
	reference := info.CreateElement("Reference")
	reference.CreateAttr("URI", uri)
	addMethod(reference, "DigestMethod", digestSHA256)
	addOctets(reference, "DigestValue", digest[:])
	value, err := authenticate(info, key)
	if err != nil {
		return err
	}
	addOctets(signature, "SignatureValue", value)
	signature.CreateElement("KeyInfo").CreateElement("KeyName").SetText(key.Name)
	return nil
}

// Reference is what a valid Signature says of octets that stand elsewhere.
type Reference struct {
	URI    string
	digest []byte
}

// Covers reports whether those are the octets that were signed.
func (r Reference) Covers(content []byte) bool {
	digest := sha256.Sum256(content)
	return hmac.Equal(digest[:], r.digest)
}

// VerifyDetached checks a Signature, and returns the references of the one SignedInfo
// that it authenticates. Nothing else in it is believed.
func VerifyDetached(signature *etree.Element, keys Keys) ([]Reference, error) {
	infos := signature.SelectElements("SignedInfo")
	if len(infos) != 1 {
		return nil, errors.New("a Signature must have one SignedInfo")
	}
	info := infos[0]
	if slices.ContainsFunc(Elements(info), func(e *etree.Element) bool { return e.Tag == "Transforms" || e.Tag == "HMACOutputLength" }) {
		return nil, errors.New("a Signature must have no Transforms and no HMACOutputLength")
	}
	errAlgorithm := errors.New("only HMAC-SHA-256 and SHA-256 are supported")
	if algorithm(child(info, "SignatureMethod")) != hmacSHA256 {
		return nil, errAlgorithm
	}
	key, err := keyFor(signature, keys)
	if err != nil {
		return nil, err
	}
	value, err := authenticate(info, key)
	if err != nil {
		return nil, errors.New("a Signature names a canonicalisation that is not supported")
	}
	if !hmac.Equal(value, octets(child(signature, "SignatureValue"))) {
		return nil, fmt.Errorf("%w under key %s", ErrBadSignature, key.Name)
	}
	var references []Reference
	for _, e := range info.SelectElements("Reference") {
		if algorithm(child(e, "DigestMethod")) != digestSHA256 {
			return nil, errAlgorithm
		}
		references = append(references, Reference{e.SelectAttrValue("URI", ""), octets(child(e, "DigestValue"))})
	}
	return references, nil
}
