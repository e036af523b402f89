package sipsec

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mcptt-go/mcptt/internal/crypto/xmlsec"
)

// These are the form of a URI in an attribute (TS 24.379 6.6.2.3.4).

const (
	encryptionDomain = "mc1-encryption.3gppnetwork.org"
	uriAlgorithm     = "128-aes-gcm"
)

func encryptURI(uri string, key xmlsec.Key, iv [xmlsec.IVSize]byte) (string, error) {
	sealed, err := key.Encrypt(iv, []byte(uri))
	encode := base64.StdEncoding.EncodeToString
	return fmt.Sprintf("sip:%s;iv=%s;key-id=%s;alg=%s@%s", encode(sealed), encode(iv[:]), key.Name, uriAlgorithm, encryptionDomain), err
}

// isEncryptedURI goes by the domain. Headers may follow it in clear.
func isEncryptedURI(value string) bool {
	uri, _, _ := strings.Cut(value, "?")
	_, host, _ := strings.Cut(uri, "@")
	return strings.EqualFold(strings.TrimSpace(host), encryptionDomain)
}

func decryptURI(value string, keys xmlsec.Keys) (string, error) {
	uri, headers, hasHeaders := strings.Cut(strings.TrimSpace(value), "?")
	uri, _, _ = strings.Cut(uri, "@")
	_, user, _ := strings.Cut(uri, ":")
	if unescaped, err := url.PathUnescape(user); err == nil {
		user = unescaped
	}
	sealed, list, _ := strings.Cut(user, ";")
	params := map[string]string{"alg": uriAlgorithm}
	for param := range strings.SplitSeq(list, ";") {
		name, value, _ := strings.Cut(param, "=")
		params[strings.ToLower(name)] = value
	}
	iv := decodeBase64(params["iv"])
	if len(iv) != xmlsec.IVSize || !strings.EqualFold(params["alg"], uriAlgorithm) {
		return "", errors.New("an encrypted URI needs an IV of 12 octets, and AES-128-GCM")
	}
	key, err := keys(params["key-id"])
	if err != nil {
		return "", err
	}
	plain, err := key.Decrypt([xmlsec.IVSize]byte(iv), decodeBase64(sealed))
	if err != nil {
		return "", err
	}
	if uri = string(plain); !utf8.ValidString(uri) || strings.ContainsFunc(uri, unicode.IsControl) || isEncryptedURI(uri) {
		return "", errors.New("a decrypted URI is not text, or is encrypted again")
	}
	switch {
	case !hasHeaders:
		return uri, nil
	case strings.Contains(uri, "?"):
		return uri + "&" + headers, nil
	}
	return uri + "?" + headers, nil
}
