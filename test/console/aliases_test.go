package console

import (
	"testing"

	"github.com/mcptt-go/mcptt"
)

func (s scene) aliases(t *testing.T) {
	const pump = "sip:pump1@example.org"
	s.visit("/", adminToken)
	for _, name := range []string{"ann", "bob"} {
		s.sees(in(name, ".server"), "ready")
		s.click(in(name, "summary"))
		s.click(in(name, ".new-alias input"))
		s.typeIn("pump1" + enter)
		s.sees(in("ann", ".role"), "as pump1")
	}
	s.sees(in("bob", ".aliases"), "another user holds it")
	s.click(in("bob", ".take-over"))
	s.click("#confirm .yes")
	s.sees(in("bob", ".role"), "as pump1")
	s.sees(in("ann", ".news"), "You have lost an alias")

	s.await(element(in("carl", ".dial select")) + `.value = "alias"`)
	s.click(in("carl", ".dial input"))
	s.typeIn("pump1" + enter)
	s.sees(in("carl", ".calls"), "Private call · bob as pump1")
	call := awaitCall(t, s.bob, "called", func(c mcptt.Call) bool { return c.State == mcptt.Active })
	must(t, s.bob.Press(call.ID, mcptt.PressOptions{}))
	s.sees(in("carl", ".floor"), "bob as pump1 is talking")
	s.photograph("aliases")

	s.click(in("bob", ".deactivate"))
	s.await(element(in("bob", ".aliases")) + ".children.length === 0")
	if aliases := s.ann.Aliases(); len(aliases) != 1 || aliases[0].ID != pump || aliases[0].State != mcptt.AliasLost {
		t.Errorf("Ann has %+v", aliases)
	}
}
