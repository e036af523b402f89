//go:build linux

package interop

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/ptt"
)

// sipJudge is xmlsec1 with the two keys that a CSK gives, and our side with the CSK.
type sipJudge struct {
	t            *testing.T
	program, dir string
	terms        sipsec.Terms
}

const sipKeyName = "Kvv/Cg==" // of the CSK-ID below

func newSIPJudge(t *testing.T) sipJudge {
	testenv.OnlyLong(t)
	t.Parallel()
	j := sipJudge{t: t, program: testenv.Tool(t, "xmlsec1", "xmlsec1"), dir: t.TempDir()}
	key := csk.NewKey(0x2afbff0a, [16]byte{0: 0x5e, 15: 0x11}, nil)
	key.User = "sip:ann&co@example.org"
	j.terms = sipsec.Terms{Level: sipsec.Level{Confidentiality: true, Integrity: true}, Keys: new(csk.Holder)}
	j.terms.Keys.Use(key)
	// TS 33.180 F.1.4, apart from the product's code.
	for name, code := range map[string]string{"kc": "\x51", "ki": "\x52"} {
		kdf := hmac.New(sha256.New, key.Secret())
		fmt.Fprintf(kdf, "%s%s\x00%c\x2a\xfb\xff\x0a\x00\x04", code, key.User, len(key.User))
		j.write(name, kdf.Sum(nil)[16:])
	}
	return j
}

func (j sipJudge) write(name string, data []byte) {
	check(j.t, os.WriteFile(filepath.Join(j.dir, name), data, 0o600))
}

func (j sipJudge) run(command string, document []byte, args ...string) ([]byte, error) {
	key := []string{command, "--hmackey:" + sipKeyName, "ki"}
	if strings.HasSuffix(command, "crypt") {
		key = []string{command, "--aeskey:" + sipKeyName, "kc"}
	}
	j.write("document", document)
	cmd := exec.Command(j.program, append(append(key, args...), "document")...)
	var complaint strings.Builder
	cmd.Dir, cmd.Stderr = j.dir, &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("xmlsec1 %s: %w: %s", command, err, &complaint)
	}
	return out, nil
}

// alertBody has text that needs escaping, and text beyond ASCII.
func alertBody() sipbody.Body {
	return sipbody.Body{
		Info:     &sipbody.Info{AccessToken: `a<b>&"c"`, RequestURI: "sip:räddning&co@example.org", Alert: sipbody.True, Organization: "R&D"},
		Location: &sipbody.Location{Emergency: true, Position: &ptt.Location{Latitude: 45, Longitude: 90}},
	}
}

func partsOf(body sipbody.Body) sipbody.Part {
	contentType, data := body.Marshal()
	return sipbody.Part{ContentType: contentType, Data: data}
}

func (j sipJudge) isAlert(got sipbody.Part) {
	j.t.Helper()
	sent := partsOf(alertBody())
	body, err := sipbody.Parse(got.ContentType, got.Data)
	if err != nil || !reflect.DeepEqual(body, must(sipbody.Parse(sent.ContentType, sent.Data))) {
		j.t.Errorf("%v: %s", err, got.Data)
	}
}

func TestXmlsec1OpensOurSIPBodies(t *testing.T) {
	j := newSIPJudge(t)
	wire, _, err := j.terms.Protect(partsOf(alertBody()))
	check(t, err)
	parts := must(sipbody.Split(wire))
	if len(parts) != 3 {
		t.Fatalf("we wrote %s", wire.Data)
	}
	runs := 0
	for i, part := range parts[:2] {
		verify := func(content []byte) error {
			j.write("part", content)
			_, err := j.run("--verify", parts[2].Data, "--url-map:cid:"+part.ContentID, "part", "--node-xpath", fmt.Sprintf("/*/*[%d]", i+1))
			return err
		}
		if check(t, verify(part.Data)); verify(append(bytes.Clone(part.Data), "\r\n"...)) == nil {
			t.Error("xmlsec1 verifies a part that was changed")
		}
		// A run decrypts one value, and leaves its type as it was.
		for ; bytes.Contains(part.Data, []byte("<EncryptedData")); runs++ {
			part.Data, err = j.run("--decrypt", part.Data)
			check(t, err)
		}
		parts[i].Data = bytes.ReplaceAll(part.Data, []byte(`type="Encrypted"`), []byte(`type="Normal"`))
	}
	if j.isAlert(sipbody.Join(parts[:2])); runs != 5 {
		t.Errorf("%d values were encrypted, want 5", runs)
	}
}

const encryptionTemplate = `<x:EncryptedData xmlns:x="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">
  <x:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
  <ds:KeyInfo xmlns:ds="http://www.w3.org/2000/09/xmldsig#"><ds:KeyName>` + sipKeyName + `</ds:KeyName></ds:KeyInfo>
  <x:CipherData><x:CipherValue/></x:CipherData>
</x:EncryptedData>`

func TestWeOpenXmlsec1sSIPBodies(t *testing.T) {
	j := newSIPJudge(t)
	parts := must(sipbody.Split(partsOf(alertBody())))
	var urls []string
	for i, names := range [][]string{{"mcptt-access-token", "mcptt-request-uri", "alert-ind"}, {"longitude", "latitude"}} {
		part := &parts[i]
		for _, name := range names {
			j.write("plain", bytes.Replace(part.Data, []byte(name+` type="Normal"`), []byte(name+` type="Encrypted"`), 1))
			var err error
			part.Data, err = j.run("--encrypt", []byte(encryptionTemplate), "--xml-data", "plain", "--node-xpath", "//*[local-name()='"+name+"']")
			check(t, err)
		}
		part.ContentID = fmt.Sprint(i, "@example.org")
		j.write(part.ContentID, part.Data)
		urls = append(urls, "--url-map:cid:"+part.ContentID, part.ContentID)
	}
	for _, method := range []string{c14n, c14n11, c14nExclusive} {
		signatures := []byte(`<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:unused="urn:x">` +
			signatureTemplate(method, "cid:0@example.org") + signatureTemplate(method, "cid:1@example.org") + "</signatures>")
		for _, nth := range []string{"/*/*[1]", "/*/*[2]"} {
			var err error
			signatures, err = j.run("--sign", signatures, append(urls, "--node-xpath", nth)...)
			check(t, err)
		}
		opened, err := j.terms.Open(sipbody.Join(append(parts[:2:2], sipbody.Part{ContentType: sipsec.TypeSigned, Data: signatures})))
		if err != nil || opened.Had != j.terms.Level || opened.Exposed {
			t.Fatalf("%s: %v, had %v, exposed %v", method, err, opened.Had, opened.Exposed)
		}
		j.isAlert(opened.Part)
	}
}
