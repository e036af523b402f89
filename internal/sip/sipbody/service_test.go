package sipbody

import (
	"strings"
	"testing"
)

func TestExtensionsAreReadAtAnyLevel(t *testing.T) {
	const elements = `<request-type>Private-Call-Call-Back-Request</request-type><affiliation-required>true</affiliation-required>` +
		`<functional-alias-URI type="Normal"><mcpttURI>sip:Pump1@x</mcpttURI></functional-alias-URI>`
	want := Ext{RequestType: "private-call-call-back-request", AffiliationRequired: True, Alias: "sip:Pump1@x"}
	for _, layout := range []string{
		`<mcptt-Params>%</mcptt-Params>`, `<mcptt-Params><anyExt/><anyExt>%</anyExt></mcptt-Params>`, `<mcptt-Params/><anyExt>%</anyExt>`,
	} {
		body, err := Parse(TypeInfo, []byte("<mcpttinfo>"+strings.Replace(layout, "%", elements, 1)+"</mcpttinfo>"))
		if err != nil || body.Info.Ext != want {
			t.Errorf("%s: got %+v, %v", layout, body.Info, err)
		}
	}
	_, data := Body{Info: &Info{Ext: Ext{ResponseType: GroupSelectionResponse, Alias: "sip:a@x"}}}.Marshal()
	const written = `<mcptt-Params><anyExt><response-type>group-selection-change-response</response-type>` +
		`<functional-alias-URI type="Normal"><mcpttURI>sip:a@x</mcpttURI></functional-alias-URI></anyExt></mcptt-Params>`
	if !strings.Contains(string(data), written) {
		t.Errorf("wrote %s", data)
	}
}

func TestBodiesAreSortedByService(t *testing.T) {
	for i, c := range []struct {
		body Body
		want Service
	}{
		{Body{Info: &Info{Alert: True}, Location: &Location{}}, ServiceAlert},
		{Body{Info: &Info{Ext: Ext{EmergencyReceived: True}}}, ServiceAlert},
		{Body{Info: &Info{Alert: True, Ext: Ext{RequestType: "remotely-initiated-group-call-request"}}}, "remotely-initiated-group-call-request"},
		{Body{Info: &Info{Ext: Ext{RequestType: ServiceAlert}}}, "alert"},
		{Body{Info: &Info{Ext: Ext{ResponseType: GroupSelectionResponse}}}, GroupSelectionResponse},
		{Body{Info: &Info{}, MIKEY: []byte{1, 26, 0}}, ServiceKey},
		{Body{MIKEY: []byte{1, 26, 0}}, ServiceKey},
		{Body{Location: &Location{}}, ServiceLocation},
		{Body{SDP: []byte("v=0")}, ""},
	} {
		if body, err := Parse(c.body.Marshal()); err != nil || body.Service() != c.want {
			t.Errorf("body %d: got %q, %v; want %q", i, body.Service(), err, c.want)
		}
	}
	contentType, data := Body{Info: &Info{CallingGroup: "sip:g@x"}, MIKEY: []byte("<regroup/>")}.Marshal()
	body, err := Parse(contentType, []byte(strings.Replace(string(data), TypeMIKEY, "application/vnd.3gpp.mcptt-regroup+xml", 1)))
	if err != nil || body.Service() != "" {
		t.Errorf("a regroup: got %q, %v", body.Service(), err)
	}
}

func TestAnEmergencyOutlivesWhatGoesWithIt(t *testing.T) {
	for _, c := range []struct{ element, part string }{
		{element: "<call-to-functional-alias-ind>maybe</call-to-functional-alias-ind>"},
		{element: "<functional-alias-URI>" + strings.Repeat("x", MaxValue+1) + "</functional-alias-URI>"},
		{part: "--b\r\nContent-Type: " + TypeConference + "\r\n\r\n<conference-info\r\n"},
	} {
		parse := func(indicator string) (Body, error) {
			return Parse(TypeMultipart+";boundary=b", []byte("--b\r\nContent-Type: "+TypeInfo+"\r\n\r\n<mcpttinfo><mcptt-Params>"+
				indicator+c.element+"</mcptt-Params></mcpttinfo>\r\n"+c.part+"--b--\r\n"))
		}
		if body, err := parse("<alert-ind>true</alert-ind>"); err != nil || !body.Lapsed || body.Service() != ServiceAlert || body.Info.Alias != "" {
			t.Errorf("%.40s: got %+v, %v", c, body, err)
		}
		if _, err := parse(""); err == nil {
			t.Errorf("%.40s was taken with no emergency", c)
		}
	}
}
