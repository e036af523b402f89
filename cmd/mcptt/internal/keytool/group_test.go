package keytool

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/security"
)

const fire, signer = "sip:fire@example.org", "sip:gms@example.org"

// issued writes a member's document, and returns what its messages carry.
func issued(name string, order GroupOrder) (keys []Carried) {
	order.Group, order.Member, order.Signer = fire, "sip:"+name+"@example.org", signer
	must(0, Group(io.Discard, Output{"group.xml", true}, "kms.json", order, noon))
	for _, m := range must(Read("group.xml", nil)) {
		keys = append(keys, must(Open(m.Message, noon, Opening{KeyFiles: []string{name + ".xml"}, ShowKeys: true})).Carried)
	}
	return keys
}

func TestAGroupsKeyIsMadeOnceAndThenRotated(t *testing.T) {
	lab(t)
	first := issued("ann", GroupOrder{})
	if bobs := issued("bob", GroupOrder{}); len(first) != 1 || bobs[0].Key != first[0].Key || bobs[0].GMKID != first[0].GMKID || *bobs[0].SRTP == *first[0].SRTP {
		t.Fatalf("ann has %+v, and bob %+v", first, bobs)
	}
	second := issued("ann", GroupOrder{Rotate: true})
	if len(second) != 2 || second[0].Key != first[0].Key || second[1].Key == first[0].Key ||
		!second[1].Parameters.Activation.After(first[0].Parameters.Activation) || second[1].Parameters.Activation.After(noon) {
		t.Fatalf("rotated: %+v", second)
	}
	must(0, Issue(io.Discard, Output{Path: "cy.xml"}, "kms.json", "sip:cy@example.org", noon, 1))
	if newcomer := issued("cy", GroupOrder{}); len(newcomer) != 1 || newcomer[0].Key != second[1].Key {
		t.Errorf("a newcomer has %+v", newcomer)
	}
	third := issued("ann", GroupOrder{Revoke: true, Rotate: true, After: time.Hour, Lifetime: time.Hour})
	if p := third[2].Parameters; !third[0].Parameters.Revoked || !third[1].Parameters.Revoked || p.Revoked ||
		!p.Activation.Equal(noon.Add(time.Hour)) || !p.Expiry.Equal(noon.Add(2*time.Hour)) {
		t.Errorf("the third key: %+v", p)
	}
}

func TestARefusedGroupOrderChangesNothing(t *testing.T) {
	lab(t)
	before := must(os.ReadFile("kms.json"))
	for want, order := range map[string]GroupOrder{
		"not a group ID":  {Group: "fire", Member: ann, Signer: signer},
		"not an MCPTT ID": {Group: fire, Member: "ann", Signer: signer},
		"--signer":        {Group: fire, Member: ann},
		"add --rotate":    {Group: fire, Member: ann, Signer: signer, After: time.Hour},
		"none to revoke":  {Group: fire, Member: ann, Signer: signer, Revoke: true},
		"--force":         {Group: fire, Member: ann, Signer: signer, Rotate: true},
	} {
		wantError(t, Group(io.Discard, Output{Path: "ann.xml"}, "kms.json", order, noon), want)
	}
	if !bytes.Equal(must(os.ReadFile("kms.json")), before) || len(must(os.ReadDir("."))) != 4 {
		t.Error("kms.json has changed, or a file is left")
	}
}

func TestOpenShowsAClientServerKeyOnlyOnRequest(t *testing.T) {
	key := security.CarriedKey{ID: uint32(mikey.NewKeyID(mikey.PurposeCSK)), Rand: make([]byte, mikey.RandSize)}
	message := must(lab(t).SealKey(bob, &key, noon))
	for _, show := range []bool{false, true} {
		var out strings.Builder
		must(0, must(Open(message, noon.AddDate(1, 0, 0), Opening{KeyFiles: []string{"bob.xml"}, ShowKeys: show})).Print(&out))
		if text := out.String(); !strings.Contains(text, "(CSK)") || !strings.Contains(text, "good") || strings.Contains(text, fmt.Sprintf("%x", key.Secret)) != show {
			t.Errorf("showing keys %t:\n%s", show, text)
		}
	}
}
