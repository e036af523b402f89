//go:build linux

package interop

import (
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
	"github.com/mcptt-go/mcptt/onnet"
)

const (
	// recovery is how long the client may be out of reach in a call, and when idle
	// beyond one heartbeat.
	recovery = 10 * time.Second
	// idleHeartbeat is longer than recovery, so a client that needs two is too late.
	idleHeartbeat = 12 * time.Second
)

func TestBehindNAT(t *testing.T) {
	if !forSites(t) {
		return
	}
	for _, row := range []struct {
		name       string
		transports []string
		run        func(s *site, transport string)
	}{
		{"connection closed", []string{"tcp"}, connectionClosed},
		{"new address in a call", []string{"udp", "tcp"}, newAddressInCall},
		{"new address when idle", []string{"udp", "tcp"}, newAddressWhenIdle},
		{"no ICE", []string{"udp"}, noICE},
		{"contact rewritten", []string{"udp"}, contactRewritten},
		{"registrar restarted", []string{"udp"}, registrarRestarted},
	} {
		for _, transport := range row.transports {
			// The first keeps a port where it can. The second draws one for each destination.
			for _, rule := range []string{"masquerade", "masquerade random"} {
				t.Run(row.name+"/"+transport+"/"+rule, func(t *testing.T) {
					t.Parallel()
					row.run(newSite(t, rule), transport)
				})
			}
		}
	}
}

// With no heartbeat to come, only the closing itself can bring Ann back.
func connectionClosed(s *site, transport string) {
	s.startLab(lab.Config{})
	s.startCore()
	s.join(transport, onnet.Config{Heartbeat: never, IdleHeartbeat: never})
	mark := s.ann.wire.mark()
	s.within(recovery, func() {
		must(s.exchange(s.core, "OPTIONS", "Subject: disconnect\r\n", ""))
		s.back(mark)
	})
	s.callable()
}

func newAddressInCall(s *site, transport string) {
	s.startLab(lab.Config{})
	s.startCore()
	s.join(transport, onnet.Config{})
	cat := s.bystander("cat") // keeps Bob company, or the lab would end the call
	must(s.bob.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(crew.Group)}))
	s.converse()
	mark := s.ann.wire.mark()
	s.nat.renumber(s.t)
	s.within(recovery, func() {
		s.back(mark)
		s.converse()
	})
	check(s.t, cat.Close())
	moved := s.ann.Sessions()[0].ID
	hangUp(s.ctx, s.t, s.ann, s.bob)
	// A Connect would be lost if it crossed the BYE of the session that was kept for the call.
	until(s.ctx, s.t, "Ann has no new session", func() bool {
		sessions := s.ann.Sessions()
		return len(sessions) == 1 && sessions[0].ID != moved && sessions[0].State == mcptt.SessionNotInUse
	})
	s.callable()
}

func newAddressWhenIdle(s *site, transport string) {
	s.startLab(lab.Config{})
	s.startCore()
	s.join(transport, onnet.Config{IdleHeartbeat: idleHeartbeat})
	mark := s.ann.wire.mark()
	s.nat.renumber(s.t)
	s.within(idleHeartbeat+recovery, func() {
		s.back(mark)
		s.ring(mcptt.Automatic)
	})
	s.callable()
}

// With no session, each call is an INVITE whose ports the NAT has never seen.
func noICE(s *site, transport string) {
	s.startLab(lab.Config{NoICE: true})
	s.startCore()
	s.join(transport, onnet.Config{Sessions: new(0)})
	s.ring(mcptt.Automatic)
	s.ring(mcptt.Manual)
	if offer := s.see(0, "got INVITE", "m=audio"); strings.Contains(offer, "a=ice-") {
		s.t.Errorf("the lab offered ICE: %s", offer)
	}
}

// The 200 lists no Contact that Ann knows as hers, and has no Expires header.
func contactRewritten(s *site, transport string) {
	const lifetime = 8 * time.Second
	s.startLab(lab.Config{})
	s.startCore("REWRITE", "LIFETIME=8")
	s.join(transport, onnet.Config{Heartbeat: never, IdleHeartbeat: never})
	if granted := s.see(0, "got 200 REGISTER", "expires=8"); strings.Contains(granted, "@"+private.String()) {
		s.t.Fatalf("Kamailio left the Contact alone: %s", granted)
	}
	for end := time.Now().Add(2 * lifetime); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
		s.binding()
	}
	s.callable()
}

// The lab lives on and the new Kamailio routes its dialogs, so nothing fails that Ann sends.
// The old one takes the ACK of her session with it.
func registrarRestarted(s *site, transport string) {
	s.startLab(lab.Config{})
	kill := s.startCore("LOSE_ACKS")
	s.join(transport, onnet.Config{IdleHeartbeat: idleHeartbeat})
	kill()
	mark := s.ann.wire.mark()
	s.startCore()
	s.within(idleHeartbeat+recovery, func() {
		s.back(mark)
		s.ring(mcptt.Manual) // first, since a forced call replaces the session
		s.ring(mcptt.Forced)
	})
	s.callable()
}
