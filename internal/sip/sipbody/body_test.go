package sipbody_test

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt/internal/testenv/draw"

	. "github.com/mcptt-go/mcptt/internal/sip/sipbody" //nolint:revive // The literals below read as documents.
	"github.com/mcptt-go/mcptt/ptt"
)

// text draws what a peer or a user might use to break out of its place.
func text[T ~string](s draw.Source) T {
	pieces := []string{"a", "é", "<", ">", "&", `"`, "'", "%41", "+", " ", ";", "=", "\r\n", "]]>", "</mcpttURI>", "\r\n--part0--\r\n"}
	middle := draw.List(s, 0, 6, func(s draw.Source) string { return draw.OneOf(s, pieces...) })
	return T("x" + strings.Join(middle, "") + "x")
}

func drawInfo(s draw.Source) *Info {
	return &Info{
		AccessToken: draw.Maybe(s, text[ptt.Secret]), SessionType: draw.OneOf(s, "", Prearranged, Chat, Private),
		RequestURI: draw.Maybe(s, text[ptt.Target]), CallingUser: draw.Maybe(s, text[ptt.UserID]),
		CalledParty: draw.Maybe(s, text[ptt.UserID]), CallingGroup: draw.Maybe(s, text[ptt.GroupID]),
		Emergency: draw.OneOf(s, Absent, False, True), Alert: draw.OneOf(s, Absent, False, True),
		ImminentPeril: draw.OneOf(s, Absent, False, True), AlertReceived: draw.OneOf(s, Absent, False, True),
		Broadcast: s.Bool(), Organization: draw.Maybe(s, text[string]),
		OriginatedBy: draw.Maybe(s, text[ptt.UserID]), ClientID: draw.Maybe(s, text[string]),
	}
}

func drawCallBody(s draw.Source) Body {
	return Body{
		SDP:      draw.Maybe(s, func(s draw.Source) []byte { return []byte(text[string](s)) }),
		Info:     draw.Maybe(s, drawInfo),
		Location: draw.Maybe(s, func(s draw.Source) *Location { return &Location{Emergency: s.Bool()} }),
	}
}

func drawBody(s draw.Source) Body {
	body := drawCallBody(s)
	body.List = draw.Maybe(s, func(s draw.Source) *List {
		return &List{ContentID: draw.OneOf(s, "", "l1@example.org"), Entries: draw.List(s, 0, 3, func(s draw.Source) Entry {
			headers := draw.List(s, 0, 3, func(s draw.Source) Header { return Header{text[string](s), text[string](s)} })
			return Entry{Target: text[ptt.Target](s), Headers: headers, Body: drawCallBody(s)}
		})}
	})
	body.Settings = draw.Maybe(s, func(s draw.Source) *Settings {
		return &Settings{text[string](s), draw.OneOf(s, "", ptt.Automatic, ptt.Manual), draw.Any[uint8](s)}
	})
	body.Presence = draw.Maybe(s, func(s draw.Source) *Presence {
		return &Presence{User: text[ptt.UserID](s), Clients: draw.List(s, 0, 3, func(s draw.Source) Client {
			return Client{ID: text[string](s), Affiliations: draw.List(s, 0, 3, func(s draw.Source) Affiliation {
				return Affiliation{text[ptt.GroupID](s), draw.OneOf(s, "", Affiliating, Affiliated, Deaffiliating)}
			})}
		}), PublishID: draw.Maybe(s, text[string])}
	})
	return body
}

func TestWhatIsWrittenIsReadBack(t *testing.T) {
	draw.Each(t, 200, func(s draw.Source) {
		want := drawBody(s)
		contentType, data := want.Marshal()
		if got, err := Parse(contentType, data); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v from\n%s", got, err, data)
		}
	})
}

func TestPositionComesBackWithinOneStep(t *testing.T) {
	draw.Each(t, 200, func(s draw.Source) {
		degrees := func(most int64) float64 {
			return draw.OneOf(s, -1.0, 1.0) * float64(draw.Between(s, 0, most*1e12)) / 1e12
		}
		want := ptt.Location{Latitude: degrees(90), Longitude: degrees(180)}
		body, err := Parse(Body{Location: &Location{Position: &want}}.Marshal())
		if err != nil {
			t.Fatal(err)
		}
		got := body.Location.Position
		if math.Abs(got.Latitude-want.Latitude) > 1.1e-5 || math.Abs(math.Remainder(got.Longitude-want.Longitude, 360)) > 2.2e-5 {
			t.Fatalf("got %v", got)
		}
	})
}

func TestWireForms(t *testing.T) {
	for name, c := range map[string]struct {
		body Body
		want string
	}{
		"south and west": {
			Body{Location: &Location{Position: &ptt.Location{Latitude: -45, Longitude: -90}}},
			`<longitude type="Normal"><threebytes>12582912</threebytes></longitude><latitude type="Normal"><threebytes>12582912</threebytes>`,
		},
		"schema order": {
			Body{Info: &Info{ClientID: "c", Broadcast: true, Alert: False, SessionType: Prearranged}},
			`<session-type>prearranged</session-type><alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>` +
				`<broadcast-ind>true</broadcast-ind><mcptt-client-id type="Normal"><mcpttString>c</mcpttString>`,
		},
		"URI headers": {
			Body{List: &List{Entries: []Entry{{Target: "sip:g@x", Headers: []Header{{"A", `*;+g="u%3A" b`}, {"A", "2"}}}}}},
			`uri="sip:g@x?A=*%3B+g%3D%22u%253A%22%20b&amp;A=2"`,
		},
		"a target adds no header": {
			Body{List: &List{Entries: []Entry{{Target: "sip:b@x?Priv-Answer-Mode=Auto"}}}},
			`uri="sip:b@x%3FPriv-Answer-Mode=Auto"`,
		},
		"a label adds no header": {
			Body{List: &List{ContentID: "l@x>\r\nA:b"}},
			"--part0\r\nContent-Type: application/resource-lists+xml\r\nContent-ID: <l@xA:b>\r\n\r\n<",
		},
	} {
		if _, data := c.body.Marshal(); !bytes.Contains(data, []byte(c.want)) {
			t.Errorf("%s: got %s\nwant within it %s", name, data, c.want)
		}
	}
}

var lenient = map[string]struct {
	contentType, data string
	want              Body
}{
	"prefixes, any order, bare text and the wrong wrapper": {
		"Application/Vnd.3gpp.mcptt-info+XML; charset=utf-8",
		`<?xml version="1.0" encoding="US-ASCII"?><m:mcpttinfo xmlns:m="x"><m:mcptt-Params><m:mcptt-client-id> c </m:mcptt-client-id>
		<m:emergency-ind><m:mcpttString>1</m:mcpttString></m:emergency-ind><m:new/><m:session-type>chat</m:session-type></m:mcptt-Params></m:mcpttinfo>`,
		Body{Info: &Info{ClientID: "c", Emergency: True, SessionType: Chat}},
	},
	"a preamble, bare line feeds and an unknown part": {
		`multipart/mixed; boundary="a b"`,
		"hello\n--a b\ncontent-type: text/plain\n\nhi\n--a b\ncontent-type: application/sdp\n\nv=0\n--a b--",
		Body{SDP: []byte("v=0")},
	},
	"an entry's body without a type": {
		TypeList,
		`<resource-lists><list><list><entry uri="sip:b@x?answer-mode=Manual&amp;body=%3Cmcpttinfo%3E%3Cmc-org%3Ea+b%3C/mc-org%3E%3C/mcpttinfo%3E"/></list></list></resource-lists>`,
		Body{List: &List{Entries: []Entry{{"sip:b@x", []Header{{"answer-mode", "Manual"}}, Body{Info: &Info{Organization: "a+b"}}}}}},
	},
	"an alert's unreadable position": {
		TypeLocation,
		`<location-info><Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate><longitude>-1.5</longitude></CurrentCoordinate></CurrentLocation></Report></location-info>`,
		Body{Location: &Location{Emergency: true}},
	},
}

func TestLenientReading(t *testing.T) {
	for name, c := range lenient {
		if got, err := Parse(c.contentType, []byte(c.data)); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestBodiesThatBreakARuleMeanTheSame(t *testing.T) {
	const (
		sdp   = "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n"
		head  = "--b\r\nContent-Type: " + TypeInfo + "\r\n\r\n"
		info  = "<mcpttinfo><emergency-ind>true</emergency-ind><mc-org>é&amp;B</mc-org></mcpttinfo>"
		plain = sdp + head + info + "\r\n--b--\r\n"
		mixed = "multipart/mixed;boundary=b"
	)
	with := strings.NewReplacer
	for name, c := range map[string]struct{ contentType, data string }{
		"no type":                   {"", plain},
		"no boundary":               {TypeMultipart, plain},
		"another boundary":          {"multipart/mixed;boundary=c", plain},
		"a boundary to be quoted":   {"multipart/mixed;boundary==_b/1", with("--b", "--=_b/1").Replace(plain)},
		"no closing delimiter":      {mixed, sdp + head + info + "\r\n"},
		"a plain last delimiter":    {mixed, head + info + "\r\n" + sdp + "--b\r\n"},
		"parts without types":       {mixed, with("Content-Type: application/sdp\r\n", "", TypeInfo, "application/xml").Replace(plain)},
		"a hyphen in the root":      {mixed, with("mcpttinfo>", "mcptt-info>").Replace(plain)},
		"yes for true":              {mixed, with("true", "Yes").Replace(plain)},
		"a bare ampersand":          {mixed, with("&amp;", "&").Replace(plain)},
		"a final NUL":               {mixed, with("</mcpttinfo>", "</mcpttinfo>\x00").Replace(plain)},
		"Latin-1":                   {mixed, with("<mcpttinfo>", `<?xml version="1.0" encoding="ISO-8859-1"?><mcpttinfo>`, "é", "\xe9").Replace(plain)},
		"a location that is no XML": {mixed, "--b\r\nContent-Type: " + TypeLocation + "\r\n\r\n48N 2E\r\n" + plain},
		"a list with no URI":        {mixed, "--b\r\nContent-Type: " + TypeList + "\r\n\r\n<resource-lists><entry/></resource-lists>\r\n" + plain},
	} {
		want := Body{SDP: []byte("v=0"), Info: &Info{Emergency: True, Organization: "é&B"}, Lapsed: true}
		if got, err := Parse(c.contentType, []byte(c.data)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	const multipart = "multipart/mixed;boundary=b"
	for name, c := range map[string]struct {
		contentType, data string
		status            int
	}{
		"no type":        {"", "SECRET", 400},
		"unknown type":   {"text/plain", "SECRET", 415},
		"no boundary":    {TypeMultipart, "SECRET", 400},
		"cut in the XML": {multipart, "--b\r\nContent-Type: " + TypeInfo + "\r\n\r\n<mcpttinfo><a>SECRET</a>", 400},
		"cut short":      {multipart, "--b\r\nContent-Type: application/sdp\r\n\r\nSECRET", 400},
		"bad part":       {multipart, "--b\r\nSECRET\r\n\r\n\r\n--b--", 400},
		"many parts":     {multipart, strings.Repeat("--b\r\n\r\nx\r\n", MaxParts+1) + "--b--", 413},
		"large":          {TypeSDP, strings.Repeat("x", MaxSize+1), 413},
		"deep":           {TypeInfo, strings.Repeat("<mcpttinfo>", 65) + strings.Repeat("</mcpttinfo>", 65), 400},
		"many entries":   {TypeList, "<resource-lists>" + strings.Repeat(`<entry uri="a"/>`, MaxEntries+1) + "</resource-lists>", 413},
		"unclosed":       {TypeInfo, "<mcpttinfo><a>&SECRET;", 400},
		"entities":       {TypeInfo, `<!DOCTYPE a [<!ENTITY e "x">]><mcpttinfo>&e;</mcpttinfo>`, 400},
		"wrong root":     {TypeInfo, "<presence/>", 400},
		"bad indicator":  {TypeInfo, "<mcpttinfo><emergency-ind>maybe</emergency-ind></mcpttinfo>", 400},
		"encrypted":      {TypeInfo, `<mcpttinfo><alert-ind type="Encrypted"><x>SECRET</x></alert-ind></mcpttinfo>`, 403},
		"bad escape":     {TypeList, `<resource-lists><entry uri="a?body=%zz"/></resource-lists>`, 400},
		"bad mode":       {TypeSettings, "<poc-settings><entity><am-settings>x<answer-mode>on</answer-mode></am-settings></entity></poc-settings>", 400},
	} {
		_, err := Parse(c.contentType, []byte(c.data))
		if status, _ := Status(err); err == nil || status != c.status || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: %d, %v; want %d and no quotation of the body", name, status, err, c.status)
		}
	}
}

func TestNamesAreBounded(t *testing.T) {
	parse := func(element string, size int) (Body, error) {
		name := strings.Repeat("x", size)
		return Parse(TypeInfo, []byte("<mcpttinfo><"+element+">"+name+"</"+element+"></mcpttinfo>"))
	}
	for _, element := range []string{"mcptt-calling-user-id", "mcptt-calling-group-id", "originated-by", "mc-org"} {
		if _, err := parse(element, MaxValue); err != nil {
			t.Errorf("%s at the limit: %v", element, err)
		}
		if _, err := parse(element, MaxValue+1); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%s over the limit: %v", element, err)
		}
	}
	if body, err := parse("mcptt-access-token", 8*MaxValue); err != nil || len(body.Info.AccessToken) != 8*MaxValue {
		t.Errorf("a long access token: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range lenient {
		f.Add(c.contentType, []byte(c.data))
	}
	for seed := range 16 {
		contentType, data := drawBody(draw.Seed(seed)).Marshal()
		f.Add(contentType, data)
	}
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		first, err := Parse(contentType, data)
		if err != nil || first.LocationOrder != nil && first.LocationOrder.Err != nil {
			return
		}
		first.Skipped = ""
		first.Lapsed, first.RegInfo, first.Changes = false, nil, nil // which are not written
		second, err := Parse(first.Marshal())
		// Escaping can take a body over the limit, and an empty SDP part has no bare form.
		if errors.Is(err, ErrTooLarge) || first.SDP != nil && len(bytes.TrimSpace(first.SDP)) == 0 {
			return
		}
		if err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("read %+v, and after writing it %+v, %v", first, second, err)
		}
	})
}
