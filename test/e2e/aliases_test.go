//go:build linux

package e2e

import (
	"testing"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
)

func TestCommandLineDrivesAliasesAndShowsParticipants(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	s := newSite(t)
	_, bob := s.pair(mcptt.OnNetwork)
	watch := s.mcptt("watch --config ann.yaml --past")

	s.mcptt("alias -c ann.yaml").exits(0, "no functional alias")
	s.mcptt("alias -c ann.yaml --take-over").exits(2, "give an alias")
	s.mcptt("call -c ann.yaml --alias pump1").exits(1, "no other user holds sip:pump1@example.org")
	s.mcptt("alias -c ann.yaml pump1").exits(0, "sip:pump1@example.org active, presented")
	s.mcptt("alias -c bob.yaml pump1").exits(1, "take-over-possible", "another user holds it")
	s.mcptt("alias -c bob.yaml pump1 --take-over").exits(0, "active")
	watch.out.Await(t, "alias-lost")
	s.mcptt("status -c ann.yaml").exits(0, "ALIAS", "lost")
	s.mcptt("call -c ann.yaml --alias pump1").exits(0, "private call with "+bob.id()+" as sip:pump1@example.org")
	s.mcptt("hangup -c ann.yaml").exits(0)
	bob.awaitCall("c1", inState(mcptt.Ended))
	s.mcptt("alias -c bob.yaml pump1 --deactivate").exits(0, "inactive")

	s.mcptt("call -c ann.yaml fire").exits(0)
	watch.out.Await(t, "c3: 2 in the call, and nobody else")
	s.mcptt("who -c ann.yaml").exits(0, "this user, listed by the server", bob.id(), "nobody else")
}
