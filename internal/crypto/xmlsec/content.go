package xmlsec

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

const (
	aes128GCM   = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
	typeContent = encryptionSpace + "Content"
	// IVSize is the length of the IV that stands before a ciphertext.
	IVSize = 12
)

// Keys returns the key of that name. The name is empty where a document gives none.
type Keys func(name string) (Key, error)

func keyFor(e *etree.Element, keys Keys) (Key, error) {
	return keys(strings.TrimSpace(child(e, "KeyInfo", "KeyName").Text()))
}

func (k Key) gcm() (cipher.AEAD, error) {
	block, err := aes.NewCipher(k.Octets)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// Encrypt returns the ciphertext and tag of AES-GCM. No IV may be given twice for one key.
func (k Key) Encrypt(iv [IVSize]byte, plain []byte) ([]byte, error) {
	gcm, err := k.gcm()
	if err != nil {
		return nil, err
	}
	return gcm.Seal(nil, iv[:], plain, nil), nil
}

// Decrypt undoes Encrypt.
func (k Key) Decrypt(iv [IVSize]byte, sealed []byte) ([]byte, error) {
	gcm, err := k.gcm()
	if err != nil {
		return nil, err
	}
	plain, err := gcm.Open(nil, iv[:], sealed, nil)
	if err != nil {
		return nil, fmt.Errorf("a value was changed, or was not encrypted under key %s", k.Name)
	}
	return plain, nil
}

// EncryptContent replaces all that is inside e with an EncryptedData.
func EncryptContent(e *etree.Element, key Key, iv [IVSize]byte) error {
	var plain bytes.Buffer
	for _, token := range e.Child {
		token.WriteTo(&plain, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	}
	sealed, err := key.Encrypt(iv, plain.Bytes())
	if err != nil {
		return err
	}
	e.Child = nil
	data := e.CreateElement("EncryptedData")
	data.CreateAttr("xmlns", encryptionSpace)
	data.CreateAttr("Type", typeContent)
	addMethod(data, "EncryptionMethod", aes128GCM)
	info := data.CreateElement("KeyInfo")
	info.CreateAttr("xmlns", signatureSpace)
	info.CreateElement("KeyName").SetText(key.Name)
	addOctets(data.CreateElement("CipherData"), "CipherValue", append(iv[:], sealed...))
	return nil
}

// IsEncryptedData reports whether e is one, under any prefix.
func IsEncryptedData(e *etree.Element) bool { return e.Tag == "EncryptedData" }

// DecryptContent returns a nameless element around what an EncryptedData hides. That is
// parsed on its own, so it can close no element of the document around it.
func DecryptContent(data *etree.Element, keys Keys) (*etree.Element, error) {
	if method := data.SelectElement("EncryptionMethod"); method != nil && algorithm(method) != aes128GCM {
		return nil, errors.New("only AES-128-GCM is supported")
	}
	key, err := keyFor(data, keys)
	if err != nil {
		return nil, err
	}
	value := octets(child(data, "CipherData", "CipherValue"))
	if len(value) < IVSize {
		return nil, errors.New("a CipherValue is missing, too short or not base64")
	}
	plain, err := key.Decrypt([IVSize]byte(value), value[IVSize:])
	if err != nil {
		return nil, err
	}
	content, err := Parse(slices.Concat([]byte("<content>"), plain, []byte("</content>")))
	if err != nil && !bytes.ContainsRune(plain, '<') { // a bare value, not escaped
		content, err = Parse(slices.Concat([]byte("<content>"), bytes.ReplaceAll(plain, []byte("&"), []byte("&amp;")), []byte("</content>")))
	}
	// The parser's own words could quote the plaintext.
	if err != nil || slices.ContainsFunc(Elements(content), IsEncryptedData) {
		return nil, errors.New("a decrypted value is not well-formed XML, or is encrypted again")
	}
	return content, nil
}
