package sipbody

import (
	"errors"
	"reflect"
	"testing"
)

const (
	aliasNotice = `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:z="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="sip:ann@x">
<tuple id="other"><status><z:functionalAlias functionalAliasID="sip:c@x" status="activated"/></status></tuple>
<tuple id="mine"><status><z:functionalAlias functionalAliasID="sip:a@x" status="Activated"/><z:functionalAlias status="activated"/>
<z:functionalAlias functionalAliasID="sip:b@x" status="take-over-possible"/><z:take-over>1</z:take-over></status></tuple><z:p-id-fa>7</z:p-id-fa></presence>`
	conferenceNotice = `<conference-info entity="sip:fire@x" state="partial" version="99999999999999999999">
<conference-state><user-count>-3</user-count></conference-state><users>
<user entity="sip:a@x"><endpoint><status>disconnected</status></endpoint><endpoint><status>muted-via-focus</status></endpoint></user>
<user entity="sip:b@x"><endpoint state="deleted"/></user><user/></users></conference-info>`
)

func TestReadingAliasesAndConferences(t *testing.T) {
	body, err := Parse(TypePresence, []byte(aliasNotice))
	want := []Alias{{"sip:a@x", AliasActivated}, {"sip:b@x", AliasTakeOverPossible}}
	if p := body.Presence; err != nil || !reflect.DeepEqual(p.AliasesOf("mine"), want) || p.AliasPublishID != "7" || !p.Clients[1].TakeOver || p.Clients[0].TakeOver {
		t.Errorf("read %+v, %v", p, err)
	}
	body, err = Parse("application/xml", []byte(conferenceNotice))
	list := &Conference{Group: "sip:fire@x", Version: 1<<32 - 1, Partial: true, Users: []ConferenceUser{
		{ID: "sip:a@x", Endpoints: []Endpoint{{}, {InCall: true}}}, {ID: "sip:b@x", Endpoints: []Endpoint{{}}},
	}}
	if err != nil || !reflect.DeepEqual(body.Conference, list) {
		t.Errorf("read %+v, %v", body.Conference, err)
	}
}

func FuzzAliasesAndConferences(f *testing.F) {
	f.Add([]byte(aliasNotice))
	f.Add([]byte(conferenceNotice))
	f.Add([]byte(`<conference-info state="partial"><users><user entity="a" state="partial"><endpoint entity="1"/><endpoint state="partial"/></user></users></conference-info>`))
	f.Add([]byte(`<conference-info state="partial"><conference-state><user-count>4</user-count></conference-state><users state="full"/></conference-info>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := Parse("application/xml", data)
		if err != nil || first.Presence == nil && first.Conference == nil {
			return
		}
		second, err := Parse(first.Marshal())
		if !errors.Is(err, ErrTooLarge) && (!reflect.DeepEqual(first.Presence, second.Presence) || !reflect.DeepEqual(first.Conference, second.Conference)) {
			t.Fatalf("read %+v, and after writing it %+v, %v", first, second, err)
		}
	})
}
