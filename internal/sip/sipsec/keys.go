package sipsec

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/crypto/xmlsec"
)

// use is the function code that derives one of the two keys (TS 33.180 F.1.4).
type use byte

const (
	forConfidentiality use = 0x51
	forIntegrity       use = 0x52
)

// derive takes the client's ID both ways. It gives each parameter its true length,
// where the annex prints one constant.
func derive(key *csk.Key, purpose use) xmlsec.Key {
	id := binary.BigEndian.AppendUint32(nil, uint32(key.ID))
	derived := mikey.KDF(key.Secret(), byte(purpose), []byte(key.User), id)
	return xmlsec.Key{Name: base64.StdEncoding.EncodeToString(id), Octets: derived[16:]}
}

// finder looks keys up by their names. usual stands in where there is none.
func (t Terms) finder(usual *csk.Key, purpose use) xmlsec.Keys {
	return func(name string) (xmlsec.Key, error) {
		key := usual
		if name != "" {
			id := decodeBase64(name)
			if len(id) != 4 {
				return xmlsec.Key{}, errors.New("its key name is not a CSK-ID")
			}
			named := csk.ID(binary.BigEndian.Uint32(id))
			if key = nil; t.Keys != nil {
				key = t.Keys.Find(named)
			}
			if key == nil {
				return xmlsec.Key{}, fmt.Errorf("it is under CSK %s, which is not held", named)
			}
		}
		if key == nil {
			return xmlsec.Key{}, errors.New("no CSK is held")
		}
		return derive(key, purpose), nil
	}
}

var toStandardAlphabet = strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "", "\t", "")

// decodeBase64 reads either alphabet, padded or not, and returns nil for anything else.
func decodeBase64(text string) []byte {
	octets, err := base64.RawStdEncoding.DecodeString(toStandardAlphabet.Replace(text))
	if err != nil {
		return nil
	}
	return octets
}
