package system

import (
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/ptt"
)

func TestGroupKeysFollowTheFileAcrossRestarts(t *testing.T) {
	const fire, ann, bob = "sip:fire@example.org", "sip:ann@example.org", "sip:bob@example.org"
	folder, now := t.TempDir(), time.Now()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	keys, err := LoadKeys(folder, roster.DefaultDomain)
	check(err)
	// start is one run of the lab, in which each member fetches the keys.
	start := func(more string, members ...ptt.UserID) string {
		r, err := roster.Parse([]byte("users: [{name: ann, password: x}]\ngroups: [{id: '" + fire + "', protect: true, " + more + "}]"))
		check(err)
		server, err := keys.GroupServer(folder)
		check(err)
		now = now.Add(time.Minute)
		check(server.Conform(fire, gms.Order{Number: r.GroupKeys[fire].Number, Revoked: r.GroupKeys[fire].Revoked, Members: members}, now))
		for _, member := range members {
			_, err = server.Messages(fire, member, "gms", now)
			check(err)
		}
		return server.Newest(fire)
	}
	first := start("", ann)
	if joined := start("", ann, bob); joined != first {
		t.Errorf("%s became %s when one joined", first, joined)
	}
	left := start("", ann)
	counted := start("key_number: 2", ann)
	if left == first || counted == left || start("key_number: 2", ann) != counted {
		t.Errorf("at first %s; once one left, %s; with another number, %s", first, left, counted)
	}
	id, _, _ := strings.Cut(counted, ",")
	if revoked := start("key_number: 2, key_revoked: true", ann); revoked != id+", which is revoked" {
		t.Errorf("revoked: %s", revoked)
	}
}
