package onnet_test

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/onnet"
	"github.com/mcptt-go/mcptt/ptt"
)

var (
	signedOnly, encryptedOnly = sipsec.Level{Integrity: true}, sipsec.Level{Confidentiality: true}
	fullyProtected            = sipsec.Level{Confidentiality: true, Integrity: true}
)

// xmlScript is a script that takes each key that is uploaded.
type xmlScript struct {
	*script
	held csk.Holder
	// refuses are the methods that it cannot read.
	refuses atomic.Pointer[[]string]
}

func guarded(t *testing.T, level sipsec.Level, options ...option) (*xmlScript, *device) {
	s := &xmlScript{script: newScript(t)}
	s.held.Use(csk.Draw())
	s.refuses.Store(new([]string))
	s.mu.Lock()
	s.automatic = func(m *message) bool {
		if part := m.keyPart(); part != nil {
			s.held.Use(keyIn(part))
		}
		if slices.Contains(*s.refuses.Load(), m.method()) {
			s.reply(m, 403, "", cannotVerify)
			return true
		}
		return s.grantService(m)
	}
	s.mu.Unlock()
	return s, newDevice(t, ann, s.addr(), append(options, func(d *device) {
		d.config.Protect.Confidentiality, d.config.Protect.Integrity = level.Confidentiality, level.Integrity
	})...)
}

func guardedSession(t *testing.T, level sipsec.Level) (*xmlScript, *peer, *device) {
	s, d := guarded(t, level, noGroups)
	return s, s.grantSession(), d.ready()
}

// protect returns a body of the script's as it goes on the wire, and its Content-Type header.
func (s *xmlScript) protect(t *testing.T, level sipsec.Level, body string) (string, string) {
	t.Helper()
	wire, _, err := sipsec.Terms{Level: level, Keys: &s.held}.Protect(sipbody.Part{ContentType: "text/xml", Data: []byte(body)})
	if err != nil {
		t.Fatal(err)
	}
	return string(wire.Data), "Content-Type: " + wire.ContentType
}

const (
	forMCPTT     = "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt"
	cannotVerify = `Warning: 399 pf "139 integrity protection check failed"`
)

var alertByBob = info("mcptt-calling-user-id", bob, "mcptt-calling-group-id", fire, "alert-ind", "true")

func TestBadProtectionIsRefusedCountedAndTold(t *testing.T) {
	for name, c := range map[string]struct {
		ours, theirs sipsec.Level
		warning      string
		drop         ptt.DropReason
	}{
		"unsigned": {fullyProtected, encryptedOnly, `"139 `, ptt.DropXMLIntegrity},
		"in clear": {encryptedOnly, sipsec.Level{}, `"140 `, ptt.DropXMLDecryption},
		"keyless":  {sipsec.Level{}, encryptedOnly, `"140 `, ptt.DropXMLDecryption},
	} {
		simulateAs(t, name, func(t *testing.T) {
			s, session, d := guardedSession(t, c.ours)
			body, label := s.protect(t, c.theirs, alertByBob)
			contains(t, session.another().ask("MESSAGE", 403, body, label, forMCPTT).get("Warning"), c.warning)
			d.awaitDrop(c.drop)
			contains(t, d.awaitNotice(ptt.NoticeWarning).Err.Error(), "an alert or another message from the server was refused")
			d.check("no alert", func() bool { return len(d.alerts) == 0 })
		})
	}
}

func TestASignedAlertInClearIsTakenAndCounted(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, session, d := guardedSession(t, fullyProtected)
		body, label := s.protect(t, signedOnly, alertByBob)
		session.another().ask("MESSAGE", 200, body, label, forMCPTT)
		d.awaitAlert(bob, true)
		d.awaitLapse(ptt.LapseClearXML)
	})
}

func TestAConnectAfterARefusedInvitationIsToldWhy(t *testing.T) {
	for level, reason := range map[sipsec.Level]mbcp.ReasonCode{signedOnly: mbcp.IntegrityCheckFailed, encryptedOnly: mbcp.DecryptionFailed} {
		simulateAs(t, level.String(), func(t *testing.T) {
			s, session, d := guardedSession(t, level)
			session.ask("INVITE", 403, mixed(s.sdp(), emergencyByBob))
			session.acknowledged(connect("sip:call1@x", fire, bob), reason)
			contains(t, d.awaitNotice(ptt.NoticeWarning).Err.Error(), "a call")
			time.Sleep(time.Second)
			session.acknowledged(connect("sip:call2@x", fire, bob), mbcp.Accepted)
		})
	}
}

func TestAByeWithBadProtectionStillEndsItsDialog(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, session, _ := guardedSession(t, signedOnly)
		contains(t, session.ask("BYE", 403, groupFromBob).get("Warning"), `"139 `)
		s.expect("INVITE") // for another session
	})
}

func TestARefusedNotifyIsAskedForAgain(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, d := guarded(t, signedOnly, noSessions)
		subscribe := s.expect("SUBSCRIBE")
		s.reply(subscribe, 200, "")
		const affiliated = `<presence entity="` + ann + `"><tuple><affiliation group="` + fire + `" status="affiliated"/></tuple></presence>`
		s.peerOf(subscribe).ask("NOTIFY", 403, affiliated, "Event: presence", "Subscription-State: active")
		if again := s.expect("SUBSCRIBE"); again.get("Call-ID") == subscribe.get("Call-ID") {
			t.Error("the subscription was not started anew")
		}
		d.check("no affiliation", func() bool { return d.server.Affiliations[0].State != ptt.Affiliated })
	})
}

func TestABadAnswerEndsTheCallThatItMade(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, d := guarded(t, signedOnly, noGroups, noSessions)
		d.ready()
		c := d.callGroup(fire)
		s.reply(s.expect("INVITE"), 200, mixed(s.sdp(), emergencyByBob), "Contact: <"+sessionURI+">")
		s.expect("ACK")
		s.reply(s.expect("BYE"), 200, "")
		if err := c.endsWith(ptt.CauseSecurityFailure).Err; !errors.Is(err, sipsec.ErrIntegrity) {
			t.Error(err)
		}
		d.awaitDrop(ptt.DropXMLIntegrity)
	})
}

func keyName(m *message) string { return find(`<KeyName>(.*?)</KeyName>`, m.body) }

func TestAnUpgradeIsRepeatedUnderANewKey(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, session, d := guardedSession(t, fullyProtected)
		session.acknowledged(connect("sip:call1@x", fire, bob), mbcp.Accepted)
		c := d.nth(1)
		c.setPriority(ptt.PriorityEmergency)
		first := s.expect("INVITE")
		s.reply(first, 403, "", cannotVerify)
		second := s.expect("INVITE")
		s.reply(second, 200, s.sdp())
		c.hasPriority(ptt.PriorityEmergency)
		if keyName(first) == keyName(second) || strings.Contains(second.body, "mcpttBoolean") {
			t.Errorf("after key %s came\n%s", keyName(first), second.body)
		}
		d.check("no notice", func() bool { return len(d.notices) == 0 })
	})
}

func TestAServerThatReadsNoKeyIsNotAskedWithoutEnd(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, d := guarded(t, fullyProtected, noGroups, noSessions)
		d.ready()
		s.refuses.Store(&[]string{"MESSAGE", "INVITE"})
		d.do(func(now time.Time) error { return d.RaiseAlert(now, fire) })
		if err := d.awaitNotice(ptt.NoticeAlertRefused).Err; !errors.Is(err, onnet.WarningCode(139)) {
			t.Error(err)
		}
		time.Sleep(10 * time.Second)
		d.callGroup(fire).endsWith(ptt.CauseSecurityFailure)
		time.Sleep(10 * time.Second)
		equal(t, "INVITEs", d.count("<403 INVITE"), 2)
		equal(t, "authorisations", d.count("<200 PUBLISH"), 3)
	})
}

// turnOnXML leaves the PUBLISH with the first key to the test.
func turnOnXML(s *script, d *device) *message {
	s.intercept("PUBLISH")
	d.configure(func(c *onnet.Config) { c.Protect = onnet.Protection{Confidentiality: true, Integrity: true} })
	return s.expect("PUBLISH")
}

func TestEmergenciesWaitForTheFirstKey(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, session, d := scripted(t, staticToken)
		session.acknowledged(connect("sip:call1@x", fire, bob), mbcp.Accepted)
		upload := turnOnXML(s, d)
		d.do(func(now time.Time) error { return d.RaiseAlert(now, fire) })
		d.nth(1).setPriority(ptt.PriorityEmergency)
		d.place(core.CallRequest{Kind: ptt.KindGroup, Target: police, Priority: ptt.PriorityEmergency})
		equal(t, "a request ahead of the key", s.has("MESSAGE") || s.has("INVITE") || s.has("REFER"), false)

		s.reply(upload, 200, "", "SIP-ETag: e1")
		for _, m := range []*message{s.expect("MESSAGE"), s.expect("INVITE"), s.expect("INVITE")} {
			equal(t, "the key of "+m.start, keyName(m), keyName(upload))
		}
		d.check("no notice", func() bool { return len(d.notices) == 0 })
	})
}

func TestAnAlertOutlastsTheRefusalOfTheFirstKey(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, _, d := scripted(t, staticToken)
		s.reply(turnOnXML(s, d), 488, "", `Warning: 399 s "136 no"`)
		retry := s.expect("PUBLISH")
		d.do(func(now time.Time) error { return d.RaiseAlert(now, fire) })
		time.Sleep(10 * time.Second)
		d.check("no service", func() bool { return !d.server.TakesAlerts() })
		s.reply(retry, 200, "", "SIP-ETag: e1")
		s.reply(s.expect("MESSAGE"), 200, "")
		d.awaitAlert(ann, true)
	})
}

func TestAKeyMessageThatIsTooOldForASubscriptionIsReplaced(t *testing.T) {
	simulate(t, func(t *testing.T) {
		const tooOld = `Warning: 399 s "136 no"`
		s, d := guarded(t, encryptedOnly, noGroups, noSessions, logsOn(core.Logon{Token: "good1", Watches: profileWatch}))
		_, first := s.grantWatch()
		time.Sleep(50 * time.Minute)
		s.reply(s.expect("SUBSCRIBE"), 488, "", tooOld)
		again := s.expect("SUBSCRIBE")
		equal(t, "the dialog", again.get("Call-ID"), first.get("Call-ID"))
		if key := keyIn(again.keyPart()).ID; key == keyIn(first.keyPart()).ID || key != s.held.Current().ID {
			t.Errorf("it has key %s, and the server %s", key, s.held.Current())
		}
		equal(t, "the watch", d.lastWord(core.CMS), flowing)

		s.reply(again, 488, "", tooOld)
		contains(t, d.lastWord(core.CMS), "136")
	})
}

func TestAnAlertGetsThroughWithoutAPositionThatDoesNot(t *testing.T) {
	const inClear = `<location-info><Report><CurrentLocation><CurrentCoordinate><longitude><threebytes>1</threebytes></longitude>` +
		`<latitude><threebytes>1</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`
	for name, position := range map[string]string{"in clear": inClear, "malformed": "<location-info><Report>"} {
		simulateAs(t, name, func(t *testing.T) {
			s, session, d := guardedSession(t, encryptedOnly)
			send := func(status int, info string) {
				hidden, _ := s.protect(t, encryptedOnly, info)
				body := sipbody.Join([]sipbody.Part{{ContentType: sipbody.TypeLocation, Data: []byte(position)}, {ContentType: sipbody.TypeInfo, Data: []byte(hidden)}})
				session.another().ask("MESSAGE", status, string(body.Data), "Content-Type: "+body.ContentType, forMCPTT)
			}
			send(200, alertByBob)
			if alert := d.awaitAlert(bob, true); alert.Location != nil {
				t.Errorf("it is at %+v", alert.Location)
			}
			send(403, info("mcptt-calling-user-id", bob))
		})
	}
}

func TestNoLabelAndNoLackOfXMLSparesARequest(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, session, d := guardedSession(t, fullyProtected)
		for label, status := range map[string]int{
			"Application/VND.3GPP.MCPTT-Info+XML ;charset=utf-8": 403, "TEXT/XML": 403, "application/xcap-diff+xml": 403, "application/other+xml": 403,
			"text/plain": 415, "application/3gpp-ims+xml": 415,
		} {
			session.another().ask("MESSAGE", status, alertByBob, "Content-Type: "+label, diffEvent, forMCPTT)
		}
		session.another().ask("MESSAGE", 415, "", forMCPTT)
		session.another().ask("INVITE", 400, s.sdp(), forMCPTT)
		session.another().ask("INVITE", 403, mixed(s.sdp(), groupFromBob), "Content-Type: MULTIPART/related;boundary=b", forMCPTT)
		d.check("no alert and no call", func() bool { return len(d.alerts)+len(d.legs) == 0 })
	})
}

func TestProtectionOnAHostsStack(t *testing.T) {
	simulate(t, func(t *testing.T) {
		p := newPhone(t)
		s, d := guarded(t, fullyProtected, noGroups, staticToken, protectFloor, p.mount(onnet.Host{}))
		p.OnNoRoute(d.Wrap(p.handle))
		p.serve()
		session := s.grantSession()
		d.ready().do(func(now time.Time) error { return d.RaiseAlert(now, fire) })
		alert := s.expect("MESSAGE")
		s.reply(alert, 200, "")
		opened, err := sipsec.Terms{Level: fullyProtected, Keys: &s.held}.Open(sipbody.Part{ContentType: alert.get("Content-Type"), Data: []byte(alert.body)})
		if err != nil || opened.Had != fullyProtected || opened.Exposed || strings.Contains(alert.body, fire) {
			t.Errorf("%v in\n%s", err, alert.body)
		}
		d.awaitAlert(ann, true)

		body, label := s.protect(t, fullyProtected, alertByBob)
		session.another().ask("MESSAGE", 200, body, label, forMCPTT)
		d.awaitAlert(bob, true)
		session.another().ask("MESSAGE", 403, alertByBob, forMCPTT)

		const own = "<isComposing/>"
		session.another().ask("MESSAGE", 299, own, "Content-Type: application/im-iscomposing+xml")
		equal(t, "the host's own body", string(p.requests()[0].Body()), own)

		c := cipherOf(t, s.held.Current().Message)
		session.tellRaw(c.seal(connect("sip:c1@example.org", fire, bob)))
		s.hearUnder(c, mbcp.Acknowledge)
	})
}

// By REFER its XML would stand in Refer-To, in clear.
func TestARejoinThatWaitsWhileXMLComesToBeProtectedGoesOnDemand(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, d := guarded(t, sipsec.Level{}, noGroups)
		session := s.expect("INVITE")
		d.do(func(now time.Time) error {
			_, err := d.Server.(core.ServerCarrier).Rejoin(now, ptt.KindGroup, fire, "sip:call1@example.org")
			return err
		})
		upload := turnOnXML(s.script, d)
		s.reply(session, 200, s.sdp(), "Contact: <"+sessionURI+">")
		s.expect("ACK")
		s.reply(upload, 200, "", "SIP-ETag: e1")
		equal(t, "the key of the INVITE", keyName(s.expect("INVITE")), keyName(upload))
		equal(t, "a REFER", s.has("REFER"), false)
	})
}
