package mikey

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/testenv"
)

type hexOctets []byte

func (o *hexOctets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

func (o hexOctets) id() KeyID {
	return KeyID(o[0])<<24 | KeyID(o[1])<<16 | KeyID(o[2])<<8 | KeyID(o[3])
}

func TestVectorParameters(t *testing.T) {
	type message struct {
		Expected struct {
			GMK, CSK   hexOctets
			Parameters struct {
				Data, IV, Key      hexOctets
				ID                 hexOctets `json:"key_id"`
				Type               byte      `json:"message_type"`
				Purpose            uint8     `json:"key_type"`
				Time, Status       int64
				Activation, Expiry int64
				Text               string
				Groups             []string `json:"group_ids"`
			} `json:"key_parameters"`
		}
	}
	var v struct {
		Key struct {
			Carried hexOctets `json:"carried_key"`
			ID      hexOctets `json:"key_id"`
			Key     hexOctets
		} `json:"key_parameters_key"`
		GMK    message                      `json:"gmk_i_message"`
		CSK    message                      `json:"csk_i_message"`
		Change struct{ Messages []message } `json:"gmk_key_change"`
	}
	if err := json.Unmarshal(testenv.Shared(t, "vectors/group-security.json"), &v); err != nil {
		t.Fatal(err)
	}
	if got := parametersKey(v.Key.Carried, v.Key.ID.id()); !bytes.Equal(got, v.Key.Key) {
		t.Errorf("key %x, want %x", got, v.Key.Key)
	}
	at := func(seconds int64) time.Time {
		if seconds == 0 {
			return time.Time{}
		}
		return time.Unix(seconds, 0).UTC()
	}
	for i, m := range append(v.Change.Messages, v.GMK, v.CSK) {
		e, carried := m.Expected.Parameters, slices.Concat(m.Expected.GMK, m.Expected.CSK)
		want := Parameters{e.Purpose, e.Status == 0, false, at(e.Activation), at(e.Expiry), e.Text, append([]string(nil), e.Groups...)}
		if got, err := OpenParameters(e.Data, carried, e.ID.id()); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%d: opened %+v (%v), want %+v", i, got, err, want)
		}
		if got := want.seal(carried, e.ID.id(), at(e.Time), e.IV); e.Type == protectedType && !bytes.Equal(got, e.Data) {
			t.Errorf("%d: sealed %x, want %x", i, got, e.Data)
		}
	}
}

var sampleParameters = Parameters{
	Gateway: true, Activation: time.Unix(1e9, 0).UTC(), Expiry: time.Unix(1<<32, 0).UTC(), Text: "night", Groups: []string{"sip:a@b", "sip:c@d"},
}

func TestAlteredOrShortParametersAreRefused(t *testing.T) {
	carried := []byte("sixteen octets..")
	data := sampleParameters.Seal(carried, 7, time.Unix(1e9, 0))
	if got, err := OpenParameters(data, carried, 7); err != nil || !reflect.DeepEqual(got, sampleParameters) {
		t.Fatalf("opened %+v (%v)", got, err)
	}
	if _, err := OpenParameters(data, carried, 8); err == nil {
		t.Error("they open in another member's message")
	}
	for i := range data {
		altered := slices.Clone(data)
		altered[i] ^= 1
		_, alteredErr := OpenParameters(altered, carried, 7)
		if _, err := OpenParameters(data[:i], carried, 7); err == nil || alteredErr == nil && i != associatedSize {
			t.Errorf("at octet %d: cut, %v; altered, %v", i, err, alteredErr)
		}
	}
}

func FuzzParameters(f *testing.F) {
	content := sampleParameters.content()
	f.Add(content)
	f.Add(appendSized([]byte{0x79}, content))
	f.Add(Parameters{Purpose: PurposeCSK, Revoked: true}.content())
	f.Add(bytes.Repeat([]byte{0xff}, 40))
	f.Fuzz(func(t *testing.T, content []byte) {
		_, _ = OpenParameters(content, make([]byte, 16), 0)
		p, err := parseParameters(content)
		if err != nil {
			return
		}
		if again, err := parseParameters(p.content()); err != nil || !reflect.DeepEqual(again, p) || p.Expiry.Year() > 9999 {
			t.Fatalf("%+v became %+v (%v)", p, again, err)
		}
	})
}
