package onnet_test

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

// These are servers that break a rule, or stretch one.

// sendAs sends a request with each of old replaced by the new that follows it.
func (p *peer) sendAs(method, body string, oldnew ...string) {
	p.lastVia = p.newVia()
	p.lastSeq++
	p.write(strings.NewReplacer(oldnew...).Replace(p.text(method, p.lastSeq, p.lastVia, body)))
}

func (p *peer) tellHex(text string) {
	_, _ = p.s.control.WriteToUDPAddrPort(must(hex.DecodeString(strings.ReplaceAll(text, " ", ""))), p.control)
}

func (d *device) countLapses(kind ptt.Lapse) (n int) {
	synctest.Wait()
	d.locked(func() {
		n = len(slices.DeleteFunc(slices.Clone(d.lapses), func(l ptt.Lapse) bool { return l != kind }))
	})
	return n
}

func TestLooselySpeltCallRingsAndIsCancelled(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, pes, d := scripted(t, manual)
		loose := []string{"CSeq: 1 ", "cseq :  1 \t", ";branch=", " ;\r\n Branch = ", ";tag=", " ; tag = ", "Call-ID:", "i:"}
		caller := pes.another()
		caller.sendAs("INVITE", mixed(s.sdp(), privateFromBob), loose...)
		contains(t, s.expect("180 INVITE").get("Via"), ";branch=z9hG4bK")
		caller.write(strings.NewReplacer(loose...).Replace(caller.text("CANCEL", 1, caller.lastVia, "")))
		caller.final(487, "INVITE")
		d.nth(1).endsWith(ptt.CauseMissed)
		equal(t, "lapses in what is legal", d.countLapses(ptt.LapseHeader), 0)

		pes.ask("UPDATE", 200, "", "Content-Type:")
		equal(t, "lapses of headers", d.countLapses(ptt.LapseHeader), 1)
		pes.another().ask("MESSAGE", 200, info("alert-ind", "true", "mcptt-calling-user-id", bob, "mcptt-calling-group-id", fire), "Content-Type:")
		d.awaitAlert(bob, true)
		equal(t, "lapses of bodies", d.countLapses(ptt.LapseBody), 1)
	})
}

func TestLooselySpeltResponsesGiveService(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newScript(t)
		s.intercept("REGISTER")
		d := newDevice(t, ann, s.addr(), noGroups, noSessions)
		m := s.expect("REGISTER")
		s.write(m, fmt.Sprintf("SIP/2.0 200\nv: %s\nf: %s\nt: %s ; tag = 1\ni: %s\nCSEQ: %s\nc:\n\n",
			strings.ReplaceAll(m.get("Via"), ";", " ; "), m.get("From"), m.get("To"), m.get("Call-ID"), strings.ReplaceAll(m.get("CSeq"), " ", "  ")))
		d.ready().awaitLapse(ptt.LapseHeader)
	})
}

func TestExtensionsThatWeImplementMayBeRequired(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, pes, d := scripted(t)
		body := mixed(s.sdp(), emergencyByBob)
		refusal := pes.another().ask("INVITE", 420, body, "Require: answermode, precondition")
		equal(t, "Unsupported", refusal.get("Unsupported"), "precondition")
		caller := pes.another()
		caller.ask("INVITE", 200, body, "Require: Resource-Priority , answermode", "Require: timer,tdialog", "Resource-Priority: mcpttp.15")
		d.nth(1).hasPriority(ptt.PriorityEmergency)
		caller.ask("BYE", 200, "", "Require: precondition")
		d.nth(1).endsWith(ptt.CauseRemoteHangup)
	})
}

func TestFloorMessagesNeedNoFields(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, pes, d := scripted(t)
		c := pes.inCall(d)
		for _, step := range []struct {
			press  bool
			packet string
			want   ptt.FloorState
		}{
			{false, "82cc0002 00005151 4d435054", ptt.FloorTaken},
			{false, "85cc0002 00005151 4d435054", ptt.FloorIdle},
			{true, "83cc0002 00005151 4d435054", ptt.FloorIdle},                       // Deny
			{true, "89cc0002 00005151 4d435054", ptt.FloorQueued},                     // Queue Position Info
			{false, "a1cc0004 00005151 4d435054 0102001e 00000004", ptt.FloorGranted}, // with RTCP padding
			{false, "96cc0002 00005151 4d435054", ptt.FloorIdle},                      // a Revoke that asks for an Ack
		} {
			if step.press {
				c.press()
				s.hear(mbcp.FloorRequest)
			}
			pes.tellHex(step.packet)
			time.Sleep(10 * time.Millisecond)
			equal(t, "the floor after "+step.packet, c.now().Floor.State, step.want)
		}
		equal(t, "lapses", d.countLapses(ptt.LapseControl), 5)
		pes.tellHex("90cc0003 00005151 4d435043 c0010061") // a Connect whose key is cut off
		d.awaitDrop(ptt.DropMalformed)
	})
}

func TestCallsOnASessionNeedNoIdentity(t *testing.T) {
	simulate(t, func(t *testing.T) {
		_, pes, d := scripted(t)
		nameless := func(group string) mbcp.Message {
			return mbcp.Message{Type: mbcp.Connect, Fields: []mbcp.Field{mbcp.GroupIdentity(group), mbcp.InvitingUser(bob)}}
		}
		for i, start := range []mbcp.Message{nameless(fire), connect(call1, fire, bob), connect(call2, fire, bob)} {
			pes.acknowledged(start, mbcp.Accepted)
			pes.acknowledged(start, mbcp.Accepted)
			pes.acknowledged(nameless(police), mbcp.Busy)
			equal(t, "the group", d.nth(i+1).reaches(ptt.Active).Target, fire)
			pes.acknowledged(mbcp.Message{Type: mbcp.Disconnect}, mbcp.Accepted)
			d.nth(i + 1).endsWith(ptt.CauseRemoteHangup)
		}
		pes.acknowledged(nameless(fire), mbcp.Accepted)
		d.nth(4).hangup()
		pes.acknowledged(nameless(police), mbcp.Accepted) // ahead of the answer to our leaving
		equal(t, "the next group", d.nth(5).reaches(ptt.Active).Target, police)
	})
}

func TestAmbientListeningAndUnknownCallsAreRefused(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, pes, d := scripted(t)
		replaces := "Replaces: " + pes.callID + ";from-tag=srv;to-tag=" + find(`tag=(\w+)`, pes.to)
		refuseAll := func() {
			for document, status := range map[string]int{
				strings.Replace(groupFromBob, "prearranged", "Ambient-Listening", 1):                                                     480,
				info("session-type", "private", "mcptt-calling-user-id", bob, "ambient-listening-type", "remote-init"):                   480,
				info("session-type", "first-to-answer", "mcptt-calling-user-id", bob):                                                    488,
				info("session-type", "private", "mcptt-calling-user-id", bob, "request-type", "remotely-initiated-private-call-request"): 488,
				strings.Replace(groupFromBob, "prearranged", "town-hall", 1):                                                             488,
			} {
				body := mixed(s.sdp(), document)
				pes.another().ask("INVITE", status, body, "Priv-Answer-Mode: Auto")
				pes.another().ask("INVITE", status, body, replaces)
				pes.ask("INVITE", status, body)
				pes.another().ask("MESSAGE", status, document)
				pes.ask("MESSAGE", status, document)
			}
		}
		refuseAll()
		contains(t, d.awaitNotice(ptt.NoticeWarning).Err.Error(), bob, "is not supported")
		for _, unknown := range []mbcp.SessionType{2, 5, 255} {
			m := connect(call2, fire, bob)
			m.Fields[0] = mbcp.SessionIdentity{Type: unknown, URI: call2}
			pes.acknowledged(m, mbcp.NotAccepted)
		}
		d.check("no call", func() bool { return len(d.legs) == 0 })
		c := pes.inCall(d)
		refuseAll()
		equal(t, "the call that was up", c.now().State, ptt.Active)
	})
}

func TestNothingFromOutsideOpensTheMicrophone(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, pes, d := scripted(t)
		granting := strings.Replace(s.sdp(), "mc_queueing", "mc_granted;mc_implicit_request", 1)
		for i, sdp := range []string{strings.Split(s.sdp(), "m=application")[0], granting} {
			caller := pes.another()
			caller.ask("INVITE", 200, mixed(sdp, privateFromBob), "Priv-Answer-Mode: Auto")
			if sdp == granting {
				caller.tell(mbcp.Message{Type: mbcp.FloorGranted})
				s.hear(mbcp.FloorRelease)
			}
			equal(t, "an open stream", d.nth(i+1).reaches(ptt.Active).Stream.IsOpen(), false)
		}
	})
}

func TestBodiesThatLeaveSomethingOut(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newScript(t)
		d := newDevice(t, ann, s.addr(), noSessions)
		subscribe := s.expect("SUBSCRIBE")
		for subscribe.get("Event") != "presence" {
			subscribe = s.expect("SUBSCRIBE")
		}
		s.reply(subscribe, 200, "", "Contact: <"+sessionURI+">")
		server := s.peerOf(subscribe)
		server.ask("NOTIFY", 200, "?", "Event: presence", "Subscription-State: active", "Content-Type: text/plain")
		server.ask("NOTIFY", 200, strings.Replace(presence("affiliated"), "urn:uuid:ann", ann, 1), "Event: presence", "Subscription-State: active")
		d.ready().awaitAffiliation(ptt.Affiliated)

		server.another().ask("MESSAGE", 200, info("alert-ind", "true", "mcptt-calling-user-id", bob, "mcptt-request-uri", ann))
		equal(t, "who has an alert in no group", d.awaitNotice(ptt.NoticeWarning).User, bob)
		server.another().ask("MESSAGE", 200, info("alert-ind", "true", "mcptt-calling-user-id", bob, "mcptt-request-uri", fire))
		equal(t, "the alert's group", d.awaitAlert(bob, true).Group, fire)

		server.another().ask("INVITE", 200, mixed(s.sdp(), info("mcptt-calling-user-id", bob, "mcptt-request-uri", fire)))
		equal(t, "the call's group", d.nth(1).reaches(ptt.Active).Target, fire)
		equal(t, "lapses", d.countLapses(ptt.LapseBody), 4)
	})
}

func TestTelephoneIdentitiesBothWays(t *testing.T) {
	const number, group = "tel:+15550002", "tel:g7"
	bothWays(t, func(t *testing.T, a, b *device) {
		for _, pair := range [][2]*device{{a, b}, {b, a}} {
			from, to := pair[0], pair[1]
			for _, wish := range []core.CallRequest{{Kind: ptt.KindPrivate, Target: ptt.Target(to.profile.User)}, {Kind: ptt.KindGroup, Target: group}} {
				var before int
				to.holds(func() bool { before = len(to.legs); return true })
				wish.Talk = true
				out, in := from.place(wish), to.nth(before+1)
				out.isHeardBy(to)
				equal(t, "the caller", in.now().Caller, from.profile.User)
				out.hangup()
				in.hangup()
				time.Sleep(time.Second)
			}
			from.awaitAffiliation(ptt.Affiliated)
			from.do(func(now time.Time) error { return from.RaiseAlert(now, group) })
			equal(t, "the alert's group", to.awaitAlert(from.profile.User, true).Group, group)
			from.do(func(now time.Time) error { return from.CancelAlert(now, group, "") })
			to.awaitAlert(from.profile.User, false)
		}
	}, func(d *device) {
		if d.profile.Groups = []core.Group{{ID: group, Affiliate: true}}; d.profile.User == bob {
			d.profile.User, d.config.Identity = number, bob
		}
	})
}
