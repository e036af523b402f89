package sipsec

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/crypto/xmlsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/ptt"
)

func TestVectors(t *testing.T) {
	var file struct {
		CSK struct{ Expected struct{ CSK string } } `json:"csk_i_message"`
		XML struct {
			User     ptt.UserID
			KeyName  string `json:"key_name"`
			Kc       string `json:"confidentiality_key"`
			Ki       string `json:"integrity_key"`
			Elements []struct{ IV string }
			Clear    string `json:"mcptt_info_clear"`
			Info     string `json:"mcptt_info_encrypted"`
			List     string `json:"resource_lists_encrypted"`
			URI      struct {
				Plaintext, IV, Encrypted string
				URLSafe                  string `json:"encrypted_url_safe"`
			}
			Signed    []struct{ Body string }
			Multipart struct {
				ContentType string `json:"content_type"`
				Body        string
			}
		}
	}
	if err := json.Unmarshal(testenv.Shared(t, "vectors/group-security.json"), &file); err != nil || len(file.XML.Signed) != 3 {
		t.Fatalf("no vectors: %v", err)
	}
	v := file.XML
	id := csk.ID(binary.BigEndian.Uint32(must(base64.StdEncoding.DecodeString(v.KeyName))))
	key := csk.NewKey(id, [16]byte(must(hex.DecodeString(file.CSK.Expected.CSK))), nil)
	key.User = v.User
	ivs := []string{v.Elements[0].IV, v.Elements[1].IV, v.URI.IV}
	terms := Terms{Level: both, Keys: new(csk.Holder), newIV: func() (iv [xmlsec.IVSize]byte) {
		iv, ivs = [xmlsec.IVSize]byte(must(hex.DecodeString(ivs[0]))), ivs[1:]
		return iv
	}}
	terms.Keys.Use(key)
	equal(t, "Kc", hex.EncodeToString(derive(key, forConfidentiality).Octets), v.Kc)
	equal(t, "Ki", hex.EncodeToString(derive(key, forIntegrity).Octets), v.Ki)

	plain := sipbody.Join([]sipbody.Part{
		{ContentType: sipbody.TypeInfo, ContentID: "info1@example.org", Data: []byte(v.Clear)},
		{ContentType: sipbody.TypeList, ContentID: "list1@example.org", Data: []byte(strings.Replace(v.List, v.URI.Encrypted, v.URI.Plaintext, 1))},
	})
	equal(t, "what we send", strings.ReplaceAll(string(protect(t, terms, plain).Data), "--part0", "--b1"), v.Multipart.Body)

	for _, signed := range v.Signed {
		body := strings.Replace(v.Multipart.Body, v.Signed[0].Body, signed.Body, 1)
		opened, err := terms.Open(sipbody.Part{ContentType: v.Multipart.ContentType, Data: []byte(body)})
		if err != nil || opened.Had != both || opened.Exposed {
			t.Errorf("%+v, %v: %s", opened.Had, err, signed.Body)
		}
		equal(t, "what we read", string(opened.Data), string(plain.Data))
	}
	equal(t, "the URL-safe form", must(decryptURI(v.URI.URLSafe, terms.finder(nil, forConfidentiality))), v.URI.Plaintext)
}
