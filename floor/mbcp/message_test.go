package mbcp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func orNil[T any](s []T) []T { return append([]T(nil), s...) }

// drawFields draws one value of every field type.
func drawFields(t *rapid.T) (floor, call []Field) {
	text := func() string { return rapid.StringN(0, 40, 60).Draw(t, "text") }
	octet := func() uint8 { return rapid.Uint8().Draw(t, "octet") }
	number := func() uint16 { return rapid.Uint16().Draw(t, "number") }
	flag := func() bool { return rapid.Bool().Draw(t, "flag") }
	words := func() []uint32 { return orNil(rapid.SliceOfN(rapid.Uint32(), 0, 9).Draw(t, "words")) }
	uris := func() []string { return orNil(rapid.SliceOfN(rapid.StringN(0, 30, 40), 0, 5).Draw(t, "uris")) }
	octets := func(least, most int) []byte { return rapid.SliceOfN(rapid.Byte(), least, most).Draw(t, "octets") }
	location := func() Location {
		kind := rapid.IntRange(0, len(locationSizes)-1).Draw(t, "location type")
		return Location{LocationType(kind), orNil(octets(locationSizes[kind], locationSizes[kind]))}
	}
	unknown := Unknown{rapid.Uint8Range(26, 191).Draw(t, "id"), octets(1, 255)}
	return []Field{
			FloorPriority(octet()), Duration(number()), RejectCause{number(), text()}, QueueInfo{octet(), octet()},
			GrantedParty(text()), PermissionToRequest(flag()), UserID(text()), QueueSize(number()),
			SequenceNumber(number()), QueuedUserID(text()), Source(number()), TrackInfo{flag(), text(), words()},
			MessageType(octet()), FloorIndicator(number()), SSRC(rapid.Uint32().Draw(t, "ssrc")), GrantedUsers(uris()),
			SSRCList{words(), flag()}, FunctionalAlias(text()), FunctionalAliases(uris()), location(),
			Locations{location(), location()}, QueuePurpose(number()), QueuedUsers(uris()), QueueResult(number()),
			MediaFlow(number()), RevokeUserID(text()), unknown,
		}, []Field{
			MediaStreams{octet(), octet()}, SessionIdentity{SessionType(octet()), text()}, WarningText(text()),
			GroupIdentity(text()), AnswerState(number()), InvitingUser(text()), ReasonCode(number()),
			ReasonCause(number()), InvitedUser(text()), PCKMessage(octets(1, 700)), unknown,
		}
}

var anyMessage = rapid.Custom(func(t *rapid.T) Message {
	m := Message{SSRC: rapid.Uint32().Draw(t, "ssrc")}
	var all []Type
	for i := range types {
		if Type(i).exists(false) {
			all = append(all, Type(i))
		}
	}
	m.Type = rapid.SampledFrom(all).Draw(t, "type")
	m.AckRequired = m.Type.exists(true) && rapid.Bool().Draw(t, "ack")
	fields, call := drawFields(t)
	if m.Type.IsCallControl() {
		fields = call
	}
	m.Fields = rapid.Permutation(fields).Draw(t, "order")
	return m
})

func TestMessagesSurviveTheWire(t *testing.T) {
	for seed := range 300 {
		sent := []Message{anyMessage.Example(2 * seed), anyMessage.Example(2*seed + 1)}
		var datagram []byte
		var err error
		for _, m := range sent {
			if datagram, err = m.AppendBinary(datagram); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		for _, want := range sent {
			got, rest, err := Parse(datagram)
			clear(datagram[:len(datagram)-len(rest)])
			if datagram = rest; err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("seed %d: got %+v (%v), want %+v", seed, got, err, want)
			}
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for name, c := range map[string]struct {
		hex  string
		want error
		rest int
	}{
		"nothing":                     {"", ErrMalformed, 0},
		"version 1":                   {"40cc0002 00000001 4d435054", ErrMalformed, 0},
		"a length past the end":       {"80cc0003 00000001 4d435054", ErrMalformed, 0},
		"a short APP packet":          {"80cc0001 00000001 ff", ErrMalformed, 1},
		"the padding bit":             {"a0cc0002 00000001 4d435054", ErrMalformed, 0},
		"a field past the end":        {"80cc0003 00000001 4d435054 06036162 ffff", ErrMalformed, 2},
		"a long field past the end":   {"80cc0003 00000001 4d435054 c0010061", ErrMalformed, 0},
		"a Deny with no cause":        {"83cc0002 00000001 4d435054", ErrMalformed, 0},
		"a Connect with no identity":  {"90cc0003 00000001 4d435043 01000000", ErrMalformed, 0},
		"a receiver report":           {"80c90001 00000001 ffffff", ErrUnknownType, 3},
		"another name":                {"80cc0002 00000001 506f4331", ErrUnknownType, 0},
		"an unassigned subtype":       {"8ccc0002 00000001 4d435054", ErrUnknownType, 0},
		"an unassigned MCPC subtype":  {"8fcc0002 00000001 4d435043", ErrUnknownType, 0},
		"a Request that wants an ack": {"90cc0002 00000001 4d435054", ErrUnknownType, 0},
	} {
		if _, rest, err := Parse(unhex(t, c.hex)); !errors.Is(err, c.want) || len(rest) != c.rest {
			t.Errorf("%s: error %v and %d octets left, want %v and %d", name, err, len(rest), c.want, c.rest)
		}
	}
}

func TestParseSkipsMalformedFields(t *testing.T) {
	// A priority of one octet, a user ID that is not UTF-8, a list that is shorter
	// than its count, and then a sound indicator.
	m, _, err := Parse(unhex(t, "86cc0006 00000001 4d435054 00010500 0602fffe 0f020200 0d028000"))
	if want := []Field{NormalCall}; err != nil || m.Type != FloorRevoke || !reflect.DeepEqual(m.Fields, want) {
		t.Errorf("got %+v (%v), want a Floor Revoke with %v", m, err, want)
	}
}

func TestAppendRefusesAndKeepsTheBuffer(t *testing.T) {
	long := strings.Repeat("a", 256)
	for name, m := range map[string]Message{
		"an unknown type":        {Type: 13},
		"an ack bit on Revoke":   {Type: FloorRevoke, AckRequired: true},
		"an MCPT field in MCPC":  {Type: Connect, Fields: []Field{UserID("a")}},
		"an MCPC field in MCPT":  {Type: FloorIdle, Fields: []Field{Busy}},
		"a nil field":            {Fields: []Field{nil}},
		"a long text":            {Fields: []Field{UserID(long)}},
		"a long entry of a list": {Fields: []Field{GrantedUsers{long}}},
		"a long I_MESSAGE":       {Type: Connect, Fields: []Field{make(PCKMessage, 1<<16)}},
	} {
		if b, err := m.AppendBinary([]byte("kept")); !errors.Is(err, ErrInvalid) || string(b) != "kept" {
			t.Errorf("%s: got %q, %v", name, b, err)
		}
	}
}

func TestCoordinatesSurviveToWithinThreeMetres(t *testing.T) {
	for _, at := range [][2]float64{{48.857, 2.352}, {-33.868, 151.209}, {40.015, -105.27}, {90, -180}, {-90, 0}} {
		lat, lon, ok := LocationAt(at[0], at[1]).Coordinates()
		if !ok || math.Abs(lat-at[0]) > 2.2e-5 || math.Abs(lon-at[1]) > 2.2e-5 {
			t.Errorf("%v came back as %v, %v", at, lat, lon)
		}
	}
}

func FuzzParse(f *testing.F) {
	for seed := range 20 {
		wire, _ := anyMessage.Example(seed).MarshalBinary()
		f.Add(wire)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		m, rest, err := Parse(datagram)
		if len(datagram) > 0 && (len(rest) >= len(datagram) || !bytes.HasSuffix(datagram, rest)) {
			t.Fatalf("no progress: %x is left", rest)
		}
		if err != nil {
			return
		}
		wire, err := m.MarshalBinary()
		if err != nil {
			t.Fatalf("%+v: %v", m, err)
		}
		if again, _, err := Parse(wire); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v came back as %+v (%v)", m, again, err)
		}
	})
}
