package gmk

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/ptt"
)

const fire, ops ptt.GroupID = "sip:fire@example.org", "sip:ops@example.org"

// hour counts from a midnight; hour 0 stands for no time.
func hour(n int) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return time.Date(2030, 1, 1, n, 0, 0, 0, time.UTC)
}

// word is a message in short, with its times in hours.
type word struct {
	id                uint32
	sent, from, until int
	revoked           bool
}

func (w word) grant(groups ...string) Grant {
	return Grant{
		Key: NewKey(w.id, [16]byte{byte(w.id)}, make([]byte, 16)), Sent: hour(w.sent), Signer: "gms", Digest: fmt.Sprint(w),
		Parameters: mikey.Parameters{Revoked: w.revoked, Activation: hour(w.from), Expiry: hour(w.until), Groups: groups},
	}
}

func take(t *testing.T, h Holdings, group ptt.GroupID, grant Grant) {
	t.Helper()
	if err := h.Take(group, grant, grant.Sent); err != nil {
		t.Fatal(err)
	}
}

// standing is "sending key, hour at which that changes, keys heard".
func standing(g Group, now int) string {
	key, until, err := g.Sending(hour(now))
	text := "-"
	if err == nil {
		text = fmt.Sprint(key.ID())
	}
	text += fmt.Sprintf(" %d ", until.Hour())
	for id := range uint32(4) {
		if g.Receiving(hour(now), id) != nil {
			text += fmt.Sprint(id)
		}
	}
	return text
}

func TestWhichKeyIsInForce(t *testing.T) {
	first, next := word{id: 1, sent: 1}, word{id: 2, sent: 2, from: 5}
	for name, c := range map[string]struct {
		words []word
		want  map[int]string
	}{
		"none":                        {nil, map[int]string{1: "- 0 "}},
		"sent early":                  {[]word{first, next}, map[int]string{4: "1 5 12", 5: "2 0 12"}},
		"out of order":                {[]word{next, first}, map[int]string{4: "1 5 12", 5: "2 0 12"}},
		"none yet":                    {[]word{next}, map[int]string{4: "- 5 2"}},
		"no way back after expiry":    {[]word{first, {2, 2, 5, 7, false}}, map[int]string{6: "2 7 12", 7: "- 0 1"}},
		"nor after revocation":        {[]word{first, next, {2, 6, 5, 0, true}}, map[int]string{6: "- 0 1"}},
		"revoked before its use":      {[]word{first, next, {2, 3, 5, 0, true}}, map[int]string{4: "1 0 1", 6: "1 0 1"}},
		"a replay revives nothing":    {[]word{first, {1, 2, 0, 0, true}, first, {id: 1, sent: 3}}, map[int]string{4: "- 0 "}},
		"revocation overtakes":        {[]word{first, {2, 6, 0, 0, true}, next}, map[int]string{7: "- 0 1"}},
		"an unknown old key revoked":  {[]word{next, {1, 6, 0, 0, true}}, map[int]string{7: "2 0 2"}},
		"a repeat prolongs nothing":   {[]word{{1, 1, 1, 3, false}, {1, 2, 1, 0, false}, {1, 2, 1, 9, false}}, map[int]string{3: "- 0 "}},
		"a repeat shortens":           {[]word{first, {1, 2, 0, 3, false}}, map[int]string{2: "1 3 1", 3: "- 0 "}},
		"sent again, it is no newer":  {[]word{first, next, {id: 1, sent: 6}}, map[int]string{7: "2 0 12"}},
		"of two at once, the later":   {[]word{{2, 2, 1, 0, false}, first}, map[int]string{3: "2 0 12"}},
		"a gap ends with the next":    {[]word{{1, 1, 1, 3, false}, next}, map[int]string{4: "- 5 2", 5: "2 0 2"}},
		"a revoked key has successor": {[]word{first, {1, 2, 1, 0, true}, {id: 3, sent: 2}}, map[int]string{2: "3 0 3"}},
	} {
		h := Holdings{}
		for _, w := range c.words {
			take(t, h, fire, w.grant())
		}
		for now, want := range c.want {
			if got := standing(h[fire], now); got != want {
				t.Errorf("%s, at %d: %q, want %q", name, now, got, want)
			}
		}
	}
}

func TestAKeyServesTheGroupsThatItLists(t *testing.T) {
	h := Holdings{}
	if err := h.Take(fire, word{id: 1, sent: 1}.grant(string(ops)), hour(1)); err == nil || len(h) > 0 {
		t.Errorf("another group's key was taken: %v", err)
	}
	take(t, h, fire, word{id: 1, sent: 1}.grant(string(fire), string(ops)))
	before := h
	h = h.Clone()
	take(t, h, fire, word{id: 1, sent: 2, revoked: true}.grant())
	take(t, h, "sip:late@example.org", word{id: 1, sent: 1}.grant())
	for group, keys := range h {
		if got := standing(keys, 3); got != "- 0 " {
			t.Errorf("%s after the revocation: %q", group, got)
		}
	}
	if got := standing(before[ops], 3); len(h) != 3 || got != "1 0 1" {
		t.Errorf("%d groups, and a reader of the old holdings sees %q", len(h), got)
	}
}

func TestAnIDNamesOneKeyInAGroup(t *testing.T) {
	h, other := Holdings{}, word{id: 1, sent: 2}.grant()
	other.Key = NewKey(1, [16]byte{1}, []byte("another RAND...."))
	take(t, h, fire, word{id: 1, sent: 1}.grant())
	take(t, h, ops, other)
	if err := h.Take(fire, other, hour(2)); err == nil || h[fire].Receiving(hour(2), 1).Fingerprint() == other.Key.Fingerprint() {
		t.Errorf("a second key under one ID: %v", err)
	}
	other.Revoked = true
	if take(t, h, fire, other); h[fire].Receiving(hour(2), 1) != nil {
		t.Error("a revocation with another RAND was not heeded")
	}
}

func TestHoldingsAreBoundedAndForgettingRevivesNothing(t *testing.T) {
	h := Holdings{}
	take(t, h, fire, word{1, 2, 1, 0, true}.grant())
	for n := 2; n < 100; n++ {
		take(t, h, fire, word{id: uint32(n), sent: n}.grant())
	}
	take(t, h, fire, word{id: 1, sent: 1}.grant())
	if len(h[fire].Keys) != MaxKeysPerGroup || h[fire].Receiving(hour(100), 1) != nil {
		t.Errorf("%d keys, or the first is back", len(h[fire].Keys))
	}
	var err error
	for n := 200; n < 300; n++ {
		err = h.Take(fire, word{id: uint32(n), sent: 100, from: n}.grant(), hour(100))
	}
	if key, _, _ := h[fire].Sending(hour(100)); !errors.Is(err, ptt.ErrLimit) || key == nil || key.ID() != 99 {
		t.Errorf("keys to come have pushed out the one in use: %v, %v", key, err)
	}
	for n := range MaxGroups {
		h[ptt.GroupID(fmt.Sprint(n))] = Group{}
	}
	if err := h.Take(ops, word{id: 1, sent: 1}.grant(), hour(1)); !errors.Is(err, ptt.ErrLimit) {
		t.Errorf("one group too many: %v", err)
	}
}

func TestOnlyStoringShowsTheSecret(t *testing.T) {
	key := NewKey(7, [16]byte([]byte("sixteen octets..")), make([]byte, 16))
	bare, _ := json.Marshal(Grant{Key: key})
	if text := fmt.Sprintf("%v %+v %#v %s", key, *key, Held{Key: Stored{key}}, bare); strings.Contains(text, "115 105") || strings.Contains(text, "c2l4") {
		t.Errorf("the secret is in %s", text)
	}
	var back Stored
	if data, _ := json.Marshal(Stored{key}); json.Unmarshal(data, &back) != nil || back.Fingerprint() != key.Fingerprint() {
		t.Errorf("%s was not read back", data)
	}
}

const awkward ptt.GroupID = `sip:a+b%20/"<&>@example.org;x=y`

func TestDocumentsAreRead(t *testing.T) {
	messages := [][]byte{{1, 0x1a}, {0xab}}
	whole := string(MarshalDocument(fire, messages))
	both := []Transport{{fire, messages[0]}, {fire, messages[1]}}
	edit := func(from, to string) string { return strings.ReplaceAll(whole, from, to) }
	for document, want := range map[string][]Transport{
		whole:                   both,
		"\ufeff" + whole:        both,
		edit("011a", "\n01 1A"): both,
		edit("<mgktp:GMK-GKTPs>", `<new/><mgktp:MKFC-GKTPs><mgktp:GKTP>ff</mgktp:GKTP></mgktp:MKFC-GKTPs><mgktp:GMK-GKTPs>`): both,
		string(MarshalDocument(awkward, messages[1:])):                                              {{awkward, messages[1]}},
		string(MarshalNotice("https://gms/", awkward, messages[1:])):                                {{awkward, messages[1]}},
		strings.Replace(string(MarshalNotice("", fire, messages)), "sip%3Afire%40", "sip:fire@", 1): both,
		`<xcap-diff><element sel="` + Selector(fire) + `" exists="false"/></xcap-diff>`:             nil,
		`<group><list-service uri="sip:x@y"><GKTPs><on-network-regrouped-GKTPs temporary-MCPTT-group-ID="sip:ops@example.org">
			<GMK-GKTPs><GKTP>ab</GKTP></GMK-GKTPs></on-network-regrouped-GKTPs></GKTPs></list-service></group>`: {{ops, messages[1]}},
	} {
		if got, err := ParseDocument([]byte(document)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v (%v)", document, got, err)
		}
	}
	for document, want := range map[string]string{
		edit("<mgktp:GMK-GKTPs>", `<new must-understand="true"/><mgktp:GMK-GKTPs>`): "must be understood",
		edit("011a", "011"):                      "in hex",
		edit("011a", strings.Repeat("00", 5000)): "at most 4096",
		edit(string(fire), ""):                   "which group",
		string(marshalKeys(messages)):            "names no group",
		whole[:len(whole)/2]:                     "line",
		edit(">ab<", strings.Repeat(">ab</mgktp:GKTP><mgktp:GKTP", MaxMessages)+">ab<"): "more than 2048",
	} {
		if _, err := ParseDocument([]byte(document)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.200s: %v, want %q", document, err, want)
		}
	}
}

func FuzzDocument(f *testing.F) {
	f.Add(MarshalDocument(awkward, [][]byte{{1}, {2}}))
	f.Add(MarshalNotice("/", fire, [][]byte{{1}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		transports, _ := ParseDocument(data)
		for _, transport := range transports {
			if group, _ := SelectedGroup(Selector(transport.Group)); group != transport.Group || len(transport.Message) == 0 || !IsDocument(data) {
				t.Fatalf("%q, selected as %q, with %x", transport.Group, group, transport.Message)
			}
		}
	})
}
