package check

import (
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
)

func TestWhatAProtectedGroupLacksIsNamed(t *testing.T) {
	const base = "user: sip:a@b\noffnet: {address: 127.0.0.2}\ngroups: [{id: 'sip:g@b', multicast: 239.1.1.1, protect: true}]\n"
	wantIn(t, meaning(t, base), "groups[sip:g@b].protect = true", "group_key_signers is empty", "key_files is empty", "no state_dir")
	wantIn(t, meaning(t, base+"security: {group_key_signers: ['a b']}"), "error: ", "security.group_key_signers", "not one URI")
	wantIn(t, meaning(t, base+"security: {ignore_key_status_of: [gms@b]}"), "who is not in security.group_key_signers")
	if got := meaning(t, base+"state_dir: "+t.TempDir()+"\nsecurity: {key_files: [a.xml], group_key_signers: [gms@b]}"); strings.Contains(got, "warnings") {
		t.Errorf("nothing is lacking in:\n%s", got)
	}
}

func TestAKeyDocumentIsNotTakenForAGroupsConfiguration(t *testing.T) {
	authority, err := kms.NewLab("kms.b", time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	messages, err := gms.New(authority).Messages("sip:g@b", "sip:a@b", "gms@b", time.Now())
	if err != nil {
		t.Fatal(err)
	}
	wantIn(t, meaning(t, string(gmk.MarshalDocument("sip:g@b", messages))), "valid group key document", `"sip:g@b": GUK-ID 0`)
	wantIn(t, meaning(t, string(gmk.MarshalDocument("sip:g@b", [][]byte{messages[0][:99]}))), "error: ", "key message 1", "cut short")
}
