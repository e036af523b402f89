package onnet_test

import (
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt/ptt"
)

func TestAMessageForAServiceThatWeLackIsNoAlert(t *testing.T) {
	simulate(t, func(t *testing.T) {
		_, pes, d := scripted(t)
		for _, kind := range []string{"request-type", "response-type"} {
			document := info("mcptt-calling-user-id", bob, "mcptt-calling-group-id", fire, "alert-ind", "false", "emergency-ind", "true", kind, "private-call-call-back-request")
			pes.another().ask("MESSAGE", 488, document)
			pes.ask("MESSAGE", 488, document)
		}
		contains(t, d.awaitNotice(ptt.NoticeWarning).Err.Error(), bob, "call-back")
		d.check("no alert", func() bool { return len(d.alerts) == 0 })
	})
}

func TestAnEmergencyIsNotRefusedForItsLabel(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, pes, d := scripted(t)
		for _, label := range [][2]string{{"request-type", "emergency-alert"}, {"session-type", "adhoc"}, {"session-type", "first-to-answer"}} {
			for raised, indicator := range []string{"true", "false"} {
				pes.another().ask("MESSAGE", 200, info("mcptt-calling-user-id", bob, "mcptt-calling-group-id", fire, "alert-ind", indicator, label[0], label[1]))
				d.awaitAlert(bob, raised == 0)
			}
		}
		emergency := func(pairs ...string) string {
			return mixed(s.sdp(), info(append(pairs, "mcptt-calling-user-id", bob, "emergency-ind", "true")...))
		}
		pes.another().ask("INVITE", 480, emergency("session-type", "ambient-listening"))
		caller := pes.another()
		caller.ask("INVITE", 200, emergency("session-type", "first-to-answer"))
		equal(t, "the kind of a first-to-answer call", d.nth(1).reaches(ptt.Active).Kind, ptt.KindPrivate)
		pes.another().ask("INVITE", 200, emergency("mcptt-calling-group-id", fire, "request-type", "dispatch"))
		equal(t, "the priority", d.nth(2).reaches(ptt.Active).Priority, ptt.PriorityEmergency)
		equal(t, "the first call's priority", d.nth(1).now().Priority, ptt.PriorityEmergency)
		ended := mixed(s.sdp(), info("session-type", "first-to-answer", "mcptt-calling-user-id", bob, "emergency-ind", "false"))
		pes.another().ask("INVITE", 488, ended)
		caller.ask("INVITE", 200, ended)
	})
}

func TestOnlyTheServerAsksForTheLocation(t *testing.T) {
	const request = `<location-info><Request RequestId="7"/></location-info>`
	const typed = "Content-Type: application/vnd.3gpp.mcptt-location-info+xml"
	simulate(t, func(t *testing.T) {
		s, pes, d := scripted(t)
		pes.another().ask("MESSAGE", 403, request, typed, "P-Asserted-Identity: <"+bob+">")
		equal(t, "who asked", d.awaitNotice(ptt.NoticeWarning).User, bob)
		pes.another().ask("MESSAGE", 200, request, typed, `P-Asserted-Identity: <tel:+15550002>, "PF" <`+psi+">")
		s.reply(s.expect("MESSAGE"), 403, "", `Warning: 399 pf "you are not at 5608250"`)
		if problem := d.awaitNotice(ptt.NoticeLocationUnsent).Err.Error(); !strings.Contains(problem, "403") || strings.Contains(problem, "5608250") {
			t.Errorf("the user is told %q", problem)
		}
	})
}
