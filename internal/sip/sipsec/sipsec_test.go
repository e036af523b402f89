package sipsec

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/crypto/xmlsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
)

var (
	encrypting, signing, both = Level{Confidentiality: true}, Level{Integrity: true}, Level{Confidentiality: true, Integrity: true}

	testKey = csk.NewKey(0x2000fbff, [16]byte{1, 2, 3}, nil)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func termsAt(level Level) Terms {
	terms := Terms{Level: level, Keys: new(csk.Holder)}
	terms.Keys.Use(testKey)
	return terms
}

func protect(t testing.TB, terms Terms, plain sipbody.Part) sipbody.Part {
	t.Helper()
	wire, _, err := terms.Protect(plain)
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

func whole(body sipbody.Body) sipbody.Part {
	contentType, data := body.Marshal()
	return sipbody.Part{ContentType: contentType, Data: data}
}

func read(p sipbody.Part) sipbody.Body { return must(sipbody.Parse(p.ContentType, p.Data)) }

// Every value that must be hidden has the word "secret" in it.
var (
	call = sipbody.Body{SDP: []byte("v=0\r\n"), Info: &sipbody.Info{
		SessionType: sipbody.Private, AccessToken: "a<secret>&token", RequestURI: "sip:secret&co@x", CallingUser: "sip:secret1@x",
		CalledParty: "sip:secret2@x", CallingGroup: "sip:secret3@x", OriginatedBy: "sip:secret4@x", ClientID: "urn:secret", Emergency: sipbody.True,
		Ext: sipbody.Ext{Alias: "sip:secret5@x", CalledAlias: "sip:secret6@x"},
	}}
	refer = sipbody.Body{List: &sipbody.List{ContentID: "a/b%@[::1]", Entries: []sipbody.Entry{
		{Target: "sip:secret@x", Headers: []sipbody.Header{{Name: "Answer-Mode", Value: "Auto;a=b&c"}}, Body: call},
	}}}
	samples = []sipbody.Body{
		call, refer, {Info: call.Info},
		{List: &sipbody.List{Entries: []sipbody.Entry{{Target: "users/secret/doc.xml"}, {Target: "tel:secret"}}, ContentID: "x@y"}},
		{Presence: &sipbody.Presence{User: "sip:secret@x", Clients: []sipbody.Client{{ID: "c", Affiliations: []sipbody.Affiliation{{Group: "sip:secret@y"}}}}}},
		{Info: call.Info, Settings: &sipbody.Settings{ClientID: "c"}, MIKEY: []byte("\x01\x1a\r\n--\x00\xff\r\n")},
	}
)

func TestBodiesComeBackAsTheyWere(t *testing.T) {
	for _, level := range []Level{encrypting, signing, both} {
		for i, body := range samples {
			terms := termsAt(level)
			wire, did, err := terms.Protect(whole(body))
			if err != nil || did != level || bytes.Contains(wire.Data, []byte("secret")) == level.Confidentiality {
				t.Fatalf("%v, body %d: %v, %v: %s", level, i, did, err, wire.Data)
			}
			// Protection is taken off even where none is called for.
			for _, reader := range []Terms{terms, termsAt(Level{})} {
				opened, err := reader.Open(wire)
				if err != nil || opened.Had != level || opened.Exposed || !reflect.DeepEqual(read(opened.Part), read(whole(body))) {
					t.Errorf("%v, body %d: %v, %v: %s", level, i, opened.Had, err, opened.Data)
				}
			}
		}
	}
}

func TestNoIVIsUsedTwice(t *testing.T) {
	seen := map[string]bool{}
	for range 20 {
		wire := protect(t, termsAt(encrypting), whole(call))
		for _, iv := range regexp.MustCompile(`<CipherValue>.{16}`).FindAllString(string(wire.Data), -1) {
			seen[iv] = true
		}
	}
	equal(t, "different IVs", len(seen), 20*10)
}

func TestWhatIsLeftAlone(t *testing.T) {
	keyless := Terms{Level: both}
	for _, p := range []sipbody.Part{
		{},
		{ContentType: sipbody.TypeSDP, Data: call.SDP},
		{ContentType: sipbody.TypeRegInfo, Data: []byte("<reginfo/>")},
		{ContentType: csk.ContentType, Data: []byte{1, 26}},
	} {
		opened, err := keyless.Open(protect(t, keyless, p))
		if err != nil || !reflect.DeepEqual(opened, Opened{Part: p}) {
			t.Errorf("%s: %+v, %v", p.ContentType, opened, err)
		}
	}
	if wire, _, err := keyless.Protect(whole(call)); !errors.Is(err, csk.ErrNoKey) || wire.Data != nil {
		t.Errorf("without a key: %v, %s", err, wire.Data)
	}
	signed := protect(t, termsAt(signing), whole(call))
	if opened, err := (Terms{}).Open(signed); err != nil || !reflect.DeepEqual(opened, Opened{Part: signed}) {
		t.Errorf("a client with no protection must pass over a signature: %v", err)
	}
	asked := sipbody.Part{ContentType: sipbody.TypeLocation, Data: []byte(`<location-info><Configuration><MbmsSaId/></Configuration></location-info>`)}
	if opened, err := termsAt(encrypting).Open(protect(t, termsAt(encrypting), asked)); err != nil || !bytes.Equal(opened.Data, asked.Data) {
		t.Errorf("an empty element: %v, %s", err, opened.Data)
	}
}

func TestAnUploadIsUnderItsOwnKey(t *testing.T) {
	client, server, fresh := termsAt(both), Terms{Keys: new(csk.Holder)}, csk.Draw()
	client.Keys.Offer(fresh)
	server.Keys.Offer(fresh)
	upload := sipbody.Body{Info: call.Info, MIKEY: binary.BigEndian.AppendUint32([]byte{1, 26, 0, 0}, uint32(fresh.ID))}
	if opened, err := server.Open(protect(t, client, whole(upload))); err != nil || opened.Had != both {
		t.Error(opened.Had, err)
	}
}

func TestABodyThatOutgrowsTheLimitIsNotSent(t *testing.T) {
	list := &sipbody.List{Entries: slices.Repeat([]sipbody.Entry{{Target: "sip:a@x"}}, 600)}
	if _, _, err := termsAt(both).Protect(whole(sipbody.Body{List: list})); !errors.Is(err, sipbody.ErrTooLarge) {
		t.Error(err)
	}
}

// sealed returns an EncryptedData around any text, as a peer with the key could write it.
func sealed(plain string) string {
	key, iv := derive(testKey, forConfidentiality), [xmlsec.IVSize]byte{9}
	value := base64.StdEncoding.EncodeToString(append(iv[:], must(key.Encrypt(iv, []byte(plain)))...))
	return `<e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#"> <e:CipherData><e:CipherValue>` + "\n " + value[:9] + "\r\n\t" + value[9:] +
		`</e:CipherValue></e:CipherData></e:EncryptedData>`
}

func sealedURI(plain string) string {
	return must(encryptURI(plain, derive(testKey, forConfidentiality), [xmlsec.IVSize]byte{0xfb, 0xff}))
}

func info(params string) sipbody.Part {
	return sipbody.Part{ContentType: sipbody.TypeInfo, Data: []byte(`<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params>` + params + `</m:mcptt-Params></m:mcpttinfo>`)}
}

func target(content string) sipbody.Part {
	return info(`<m:mcptt-request-uri type="Encrypted">` + content + `</m:mcptt-request-uri>`)
}

func list(uri string) sipbody.Part {
	return sipbody.Part{ContentType: sipbody.TypeList, Data: []byte(`<resource-lists><list><entry uri="` + strings.ReplaceAll(uri, "&", "&amp;") + `"/></list></resource-lists>`)}
}

func withBody(uri string, body sipbody.Part) string { return entry{target: uri, body: body}.String() }

func edit(p sipbody.Part, pattern, with string) sipbody.Part {
	edited := regexp.MustCompile(pattern).ReplaceAll(p.Data, []byte(with))
	if bytes.Equal(edited, p.Data) {
		panic("nothing matches " + pattern)
	}
	p.Data = edited
	return p
}

func TestOtherVendorsForms(t *testing.T) {
	const id = "sip:a&b@x"
	inner, uri := target(sealed("<mcpttURI>sip:a&amp;b@x</mcpttURI>")), sealedURI(id)
	fields := strings.Split(strings.TrimSuffix(uri, "@"+encryptionDomain), ";")
	signed := protect(t, termsAt(both), whole(sipbody.Body{Info: &sipbody.Info{RequestURI: id}}))
	for name, p := range map[string]sipbody.Part{
		"prefixes, space, no KeyInfo and no method": inner,
		"a bare value":                         target(sealed("sip:a&amp;b@x")),
		"a bare value that is not escaped":     target(sealed(id)),
		"a prefix in the plaintext":            target(sealed("<m:mcpttURI>sip:a&amp;b@x</m:mcpttURI>")),
		"a whole element":                      info(sealed("<mcptt-request-uri>sip:a&amp;b@x</mcptt-request-uri>")),
		"no type":                              info("<mcptt-request-uri>" + sealed(id) + "</mcptt-request-uri>"),
		"no Content-Type":                      {Data: inner.Data},
		"a bare ampersand beside it":           edit(inner, "</m:mcptt-Params>", "<mc-org>R&D</mc-org>$0"),
		"parameters in another order and case": list(fields[0] + ";ALG=128-AES-GCM;" + fields[2] + ";" + fields[1] + "@" + strings.ToUpper(encryptionDomain)),
		"an escaped URI":                       list(strings.NewReplacer("+", "%2B", "/", "%2F").Replace(uri)),
		"a REFER with its target in clear":     list(withBody(id, inner)),
		"a REFER that is encrypted as one":     list(sealedURI(withBody(id, info("<mcptt-request-uri>sip:a&amp;b@x</mcptt-request-uri>")))),
		"a REFER with signatures inside":       list(withBody(uri, signed)),
		"a signature that names no key":        edit(signed, `</SignatureValue><KeyInfo>.*?</KeyInfo>`, "</SignatureValue>"),
		"a Signature with an id":               edit(signed, `<Signature `, `$0 id="s1" `),
		"a reference without cid:":             signedAs(inner, "one@x", "one@x"),
		"a reference that is escaped":          signedAs(inner, "one@x", "CID:one%40x"),
		"signed parts in a nested multipart":   sipbody.Join([]sipbody.Part{{ContentType: sipbody.TypeSDP, Data: call.SDP}, signed}),
	} {
		opened, err := termsAt(encrypting).Open(p)
		if err != nil || opened.Exposed {
			t.Errorf("%s: %v, exposed %v", name, err, opened.Exposed)
			continue
		}
		body := read(opened.Part)
		if body.List != nil {
			equal(t, name, body.List.Entries[0].Target, id)
			if body = body.List.Entries[0].Body; !strings.Contains(name, "REFER") {
				continue
			}
		}
		equal(t, name, body.Info.RequestURI, id)
	}
}

func signedAs(p sipbody.Part, contentID, uri string) sipbody.Part {
	root := etree.NewElement("signatures")
	if err := xmlsec.SignDetached(root, uri, p.Data, derive(testKey, forIntegrity)); err != nil {
		panic(err)
	}
	p.ContentID = contentID
	return sipbody.Join([]sipbody.Part{p, {ContentType: TypeSigned, Data: xmlsec.Marshal(root)}})
}

type refusal struct {
	name  string
	level Level
	body  sipbody.Part
	want  error
	why   string
}

func refusals(t testing.TB) []refusal {
	good := protect(t, termsAt(both), whole(call))
	parts := must(sipbody.Split(good))
	sdp, signed, signatures := parts[0], parts[1], parts[2]
	forged := info("<mcptt-request-uri>sip:secret@evil</mcptt-request-uri>")
	join := func(parts ...sipbody.Part) sipbody.Part { return sipbody.Join(parts) }
	labelled := func(p sipbody.Part, contentType, contentID string) sipbody.Part {
		return sipbody.Part{ContentType: contentType, ContentID: contentID, Data: p.Data}
	}
	twin := labelled(forged, sipbody.TypeInfo, signed.ContentID)
	forgedInfo := regexp.MustCompile(`<SignedInfo>.*</SignedInfo>`).Find(signedAs(forged, "f@x", "cid:f@x").Data)
	stranger, namesake := Terms{Level: both, Keys: new(csk.Holder)}, termsAt(both)
	stranger.Keys.Use(csk.Draw())
	others := *testKey
	others.User = "sip:bob@example.org"
	namesake.Keys.Clear()
	namesake.Keys.Use(&others)
	encrypted := protect(t, termsAt(encrypting), whole(call))
	deep := good
	for range sipbody.MaxParts {
		deep = join(deep)
	}
	return []refusal{
		{"no signatures", signing, whole(call), ErrIntegrity, "not signed"},
		{"signatures removed", both, join(sdp, signed), ErrIntegrity, "not signed"},
		{"signatures emptied", both, edit(good, `<Signature .*</Signature>`, ""), ErrIntegrity, "not signed"},
		{"a changed part", both, edit(good, "private", "chat"), ErrIntegrity, "was changed"},
		{"a changed part, with nothing called for", Level{}, edit(good, "private", "chat"), ErrIntegrity, "was changed"},
		{"a line end added", both, edit(good, "</mcpttinfo>", "$0\r\n"), ErrIntegrity, "was changed"},
		{"a signed part removed", both, join(sdp, signatures), ErrIntegrity, "missing"},
		{"an extra part", both, join(forged, signed, signatures), ErrIntegrity, "not signed"},
		{"an extra part of no type", both, join(labelled(forged, "", ""), signed, signatures), ErrIntegrity, "not signed"},
		{"an extra part as text/xml", both, join(labelled(forged, "Text/XML; a=b", ""), signed, signatures), ErrIntegrity, "not signed"},
		{"an extra part of an unknown XML type", both, join(labelled(forged, "application/new+xml", ""), signed, signatures), ErrIntegrity, "not signed"},
		{"an extra part, nested", both, join(join(forged), signed, signatures), ErrIntegrity, "not signed"},
		{"an extra part, nested under no type", both, join(labelled(join(forged), "", ""), signed, signatures), ErrIntegrity, "not signed"},
		{"a repeated Content-ID", both, join(signed, twin, signatures), ErrIntegrity, "one Content-ID"},
		{"a repeated Content-ID, nested", both, join(join(twin), signed, signatures), ErrIntegrity, "one Content-ID"},
		{"a signature moved onto a decoy", both, join(labelled(signed, "text/plain", signed.ContentID), forged, signatures), ErrIntegrity, "not signed"},
		{"a second SignedInfo", both, join(labelled(forged, sipbody.TypeInfo, "f@x"), signed, edit(signatures, "</SignedInfo>", "$0"+string(forgedInfo))), ErrIntegrity, "one SignedInfo"},
		{"a wrapped SignedInfo", both, join(labelled(forged, sipbody.TypeInfo, "f@x"), signed, edit(signatures, "<SignedInfo>.*</SignedInfo>", string(forgedInfo)+"<Object>$0</Object>")), ErrIntegrity, "does not verify"},
		{"signatures only inside an entry", both, list(withBody(sealedURI("sip:a@x"), good)), ErrIntegrity, "not signed"},
		{"a bad signature inside an entry", encrypting, list(withBody("sip:a@x", edit(good, "private", "chat"))), ErrIntegrity, "was changed"},
		{"a short SignatureValue", both, edit(good, `(<SignatureValue>.{16})[^<]*`, "$1"), ErrIntegrity, "does not verify"},
		{"HMACOutputLength", both, edit(good, "</SignatureMethod>", "<HMACOutputLength>8</HMACOutputLength>$0"), ErrIntegrity, "HMACOutputLength"},
		{"Transforms", both, edit(good, "<DigestMethod", "<Transforms/>$0"), ErrIntegrity, "Transforms"},
		{"HMAC-SHA-1", both, edit(good, "hmac-sha256", "hmac-sha1"), ErrIntegrity, "supported"},
		{"another canonicalisation", both, edit(good, "20010315", "$0#x"), ErrIntegrity, "canonicalisation"},
		{"a DTD in the signatures", both, edit(good, "<signatures", "<!DOCTYPE a>$0"), ErrIntegrity, "DTD"},
		{"too many signatures", both, edit(good, `<Signature .*</Signature>`, strings.Repeat("$0", sipbody.MaxParts+1)), ErrIntegrity, "more than"},
		{"an unknown key", both, protect(t, stranger, whole(call)), ErrIntegrity, "not held"},
		{"another user's keys", both, protect(t, namesake, whole(call)), ErrIntegrity, "does not verify"},
		{"too many parts", both, deep, sipbody.ErrTooLarge, "parts"},
		{"too many octets", both, info(strings.Repeat(" ", sipbody.MaxSize)), sipbody.ErrTooLarge, "octets"},
		{"a multipart cut short", both, edit(good, `</signatures>\r\n.*\r\n`, " cut"), sipbody.ErrMalformed, "cut short"},

		{"a changed ciphertext", encrypting, edit(encrypted, "<CipherValue>", "${0}AAAA"), ErrDecrypt, "was changed"},
		{"a short ciphertext", encrypting, edit(encrypted, "<CipherValue>[^<]*", "<CipherValue>AAAA"), ErrDecrypt, "too short"},
		{"another cipher", encrypting, edit(encrypted, "aes128-gcm", "aes128-cbc"), ErrDecrypt, "supported"},
		{"an unknown key name", encrypting, edit(encrypted, "<KeyName>..", "<KeyName>Ld"), ErrDecrypt, "not held"},
		{"a DTD", encrypting, edit(encrypted, "<mcpttinfo", "<!DOCTYPE a>$0"), ErrDecrypt, "DTD"},
		{"deep XML", encrypting, info(strings.Repeat("<a>", 30) + strings.Repeat("</a>", 30)), ErrDecrypt, "limit"},
		{"a clear element", encrypting, forged, ErrDecrypt, "in clear"},
		{"a clear element in capitals", encrypting, info("<x:ALERT-IND xmlns:x='y'><!-- -->true</x:ALERT-IND>"), ErrDecrypt, "in clear"},
		{"a clear element in an entry", encrypting, list(withBody(sealedURI("sip:a@x"), forged)), ErrDecrypt, "in clear"},
		{"a clear value beside a ciphertext", encrypting, info("<mcptt-request-uri><a>sip:secret@evil</a>" + sealed("x") + "</mcptt-request-uri>"), ErrDecrypt, "in clear"},
		{"a clear value called Encrypted", encrypting, target("sip:secret@evil"), ErrDecrypt, "nothing else"},
		{"a clear URI", encrypting, list("sip:secret@evil"), ErrDecrypt, "in clear"},
		{"a clear URI beside an encrypted one", encrypting, edit(list(sealedURI("sip:a@x")), "<entry", "$0 URI='sip:secret@evil'"), ErrDecrypt, "in clear"},
		{"a changed URI", encrypting, edit(list(sealedURI("sip:a@x")), "sip:", "sip:AAAA"), ErrDecrypt, "was changed"},
		{"a URI with another cipher", encrypting, edit(list(sealedURI("sip:a@x")), "128-aes", "256-aes"), ErrDecrypt, "AES-128-GCM"},
		{"a URI that is not text", encrypting, list(sealedURI("sip:secret\r\n@x")), ErrDecrypt, "not text"},
		{"text that closes its element", encrypting, target(sealed("secret</m:mcptt-request-uri><alert-ind>true</alert-ind><m:mcptt-request-uri>")), ErrDecrypt, "well-formed"},
		{"text that closes our wrapper", encrypting, target(sealed("secret</content><content>")), ErrDecrypt, "well-formed"},
		{"text that opens a comment", encrypting, target(sealed("secret</content><!--")), ErrDecrypt, "well-formed"},
		{"text that is encrypted again", encrypting, target(sealed(sealed("secret"))), ErrDecrypt, "again"},
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range refusals(t) {
		opened, err := termsAt(c.level).Open(c.body)
		if !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.why) || strings.Contains(err.Error(), "secret") || opened.Data != nil {
			t.Errorf("%s: got %v, want %v: ...%s", c.name, err, c.want, c.why)
		}
	}
}

func TestADecryptedURIStaysInItsAttribute(t *testing.T) {
	const uri = `sip:a@x"/><entry uri="sip:b@x`
	entries := read(must(termsAt(encrypting).Open(list(sealedURI(uri)))).Part).List.Entries
	if len(entries) != 1 || entries[0].Target != uri {
		t.Errorf("%+v", entries)
	}
}

func TestASignedValueInClearIsReadAndReported(t *testing.T) {
	for _, body := range []sipbody.Body{call, refer} {
		opened, err := termsAt(both).Open(protect(t, termsAt(signing), whole(body)))
		if err != nil || !opened.Exposed || opened.Had != signing {
			t.Errorf("%+v, %v", opened, err)
		}
	}
}

type endAt Level

func (e endAt) Terms(string, bool) Terms { return termsAt(Level(e)) }
func (endAt) Upload(key *csk.Key) []byte { return fmt.Append(nil, key) }
func (endAt) Opened(Opened, error)       {}

func TestSubscriptionsToDocuments(t *testing.T) {
	layer := func(level Level) Layer { return Layer{endAt(level)} }
	subscribe, notify := sipua.Subject{Method: sip.SUBSCRIBE, Event: "xcap-diff"}, sipua.Subject{Method: sip.NOTIFY, Event: "xcap-diff"}
	interest := bodyOf(whole(sipbody.Body{Info: call.Info, List: samples[3].List}), Level{})
	diff := sipua.Body{ContentType: sipbody.TypeDiff, Data: []byte(`<xcap-diff><document sel="secret"/></xcap-diff>`)}

	equal(t, "under integrity alone", must(layer(signing).Protect(subscribe, interest)).Protection, Level{})
	for _, c := range []struct {
		level Level
		about sipua.Subject
		body  sipua.Body
		want  error
	}{
		{signing, subscribe, interest, nil},
		{signing, notify, diff, nil},
		{signing, notify, interest, ErrIntegrity},
		{signing, sipua.Subject{Method: sip.MESSAGE, Event: "xcap-diff"}, interest, ErrIntegrity},
		{signing, sipua.Subject{Method: sip.SUBSCRIBE, Event: "presence"}, interest, ErrIntegrity},
		{both, notify, diff, ErrIntegrity},
	} {
		if _, err := layer(c.level).Open(c.about, c.body); !errors.Is(err, c.want) {
			t.Errorf("%v, %+v: got %v, want %v", c.level, c.about, err, c.want)
		}
	}
	hidden := must(layer(both).Protect(subscribe, interest))
	equal(t, "the upload", string(read(partOf(must(layer(both).Open(subscribe, hidden)))).MIKEY), fmt.Sprint(testKey))
	equal(t, "what a server that asks for nothing reads", *read(partOf(must(layer(Level{}).Open(subscribe, hidden)))).Info, *call.Info)
	if all := slices.Concat(hidden.Data, must(layer(both).Protect(notify, diff)).Data); bytes.Contains(all, []byte("secret")) {
		t.Errorf("in clear: %s", all)
	}
}

// FuzzOpen has no key, so all that integrity lets through must be what the seeds signed.
func FuzzOpen(f *testing.F) {
	var known []sipbody.Body
	for _, body := range samples {
		wire := protect(f, termsAt(both), whole(body))
		f.Add(wire.ContentType, wire.Data)
		known = append(known, read(whole(body)))
	}
	for _, c := range refusals(f) {
		if len(c.body.Data) < 8<<10 {
			f.Add(c.body.ContentType, c.body.Data)
		}
	}
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		wire := sipbody.Part{ContentType: contentType, Data: data}
		_, _ = termsAt(encrypting).Open(wire)
		opened, err := termsAt(both).Open(wire)
		if err != nil {
			return
		}
		body, _ := sipbody.Parse(opened.ContentType, opened.Data)
		if body.Info != nil && *body.Info != *call.Info || body.Location != nil || body.Changes != nil ||
			body.Presence != nil && !slices.ContainsFunc(known, func(k sipbody.Body) bool { return reflect.DeepEqual(k.Presence, body.Presence) }) {
			t.Errorf("this was not signed: %s", opened.Data)
		}
	})
}

// FuzzPlaintext is a peer with the key, whose text must stay inside its element.
func FuzzPlaintext(f *testing.F) {
	for _, seed := range []string{"<mcpttURI>sip:a@x</mcpttURI>", "a&b", "</content>", "<![CDATA[</a>]]>", "<?a ?><!DOCTYPE a [<!-- > -->]>", "<!a '>'>", "<a b='\"'/>\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, plain string) {
		opened, err := termsAt(encrypting).Open(edit(target(sealed(plain)), "</m:mcptt-Params>", "<mc-org>last</mc-org>$0"))
		if err != nil {
			return
		}
		root, err := xmlsec.Parse(opened.Data)
		if err != nil {
			return // it is too deep in its place, and is refused as malformed
		}
		if params := root.ChildElements(); len(params) != 1 || len(params[0].ChildElements()) != 2 || params[0].ChildElements()[1].Text() != "last" {
			t.Errorf("%q broke out: %s", plain, opened.Data)
		}
	})
}
