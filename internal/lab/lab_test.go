package lab_test

import (
	"bytes"
	"context"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/stun/v3"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/lab"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

func callOf(kind ptt.Kind) sipbody.Body {
	info := &sipbody.Info{}
	info.SetKind(kind)
	return sipbody.Body{Info: info}
}

func warning(response *sip.Response) int {
	return sipua.ParseWarning(sipua.Value(response, "Warning")).Code
}

func TestGroupCallFromReferToDisconnect(t *testing.T) {
	server := start(t)
	ann, bob := member(t, server, "ann"), member(t, server, "bob")
	ann.refer(200, fire, callOf(ptt.KindGroup))
	identity := field[mbcp.SessionIdentity](ann.connect())
	equal(t, "inviting user", field[mbcp.InvitingUser](bob.connect()), "sip:ann@example.org")
	ann.say(mbcp.FloorRequest)
	ann.await(mbcp.FloorGranted)
	equal(t, "talker", field[mbcp.GrantedParty](bob.await(mbcp.FloorTaken)), "sip:ann@example.org")

	// Carol comes late, prefers AMR-WB, and numbers it her own way.
	carol := newPhone(t, server, "carol", ptt.Automatic)
	offer := sessiondesc.Offer(carol.local)
	offer.Audio.Formats = []media.Format{{Codec: media.AMRWB, PayloadType: 104}, {Codec: media.PCMU}}
	carol.session = carol.dialog(psi)
	carol.server = must(sessiondesc.Parse(carol.send(200, carol.session, sip.INVITE, sipbody.Body{SDP: must(offer.Marshal())}).Body()))
	equal(t, "the codec that Carol is to send", carol.server.Audio.Formats[0].Codec, media.PCMU)
	carol.affiliate()
	equal(t, "Carol's call", field[mbcp.SessionIdentity](carol.connect()), identity)
	carol.await(mbcp.FloorTaken)

	bob.speak(0, "out of turn")
	bob.await(mbcp.FloorRevoke)
	ann.speak(0x80|97, "hello")
	bob.hear(0x80|97, "hello")
	carol.hear(0x80|104, "hello")

	ann.leave()
	bob.await(mbcp.FloorIdle)
	bob.leave()
	equal(t, "cause", field[mbcp.ReasonCause](carol.await(mbcp.Disconnect)), mbcp.CauseTooFewParticipants)
	for _, p := range []*phone{ann, bob, carol} {
		p.send(200, p.session, sip.BYE, sipbody.Body{})
		p.send(200, p.dialog(p.id), sip.REGISTER, sipbody.Body{}, "Expires", "0")
	}
	equal(t, "what is left", server.Status(), lab.Status{})
}

func TestCallEndsWhenItsCallerLeavesBeforeTheAcknowledge(t *testing.T) {
	server := start(t)
	ann, bob := member(t, server, "ann"), member(t, server, "bob")
	ann.refer(200, fire, callOf(ptt.KindGroup))
	bob.await(mbcp.Connect)
	ann.leave()
	equal(t, "calls", server.Status().Calls, 0)
	bob.await(mbcp.Disconnect)
}

func TestCrossingRefersEndInOneCall(t *testing.T) {
	server := start(t)
	ann, bob := member(t, server, "ann"), member(t, server, "bob")
	ann.refer(200, fire, callOf(ptt.KindGroup))
	identity := field[mbcp.SessionIdentity](bob.await(mbcp.Connect))
	bob.refer(486, "sip:other@example.org", callOf(ptt.KindGroup))
	equal(t, "warning", warning(bob.refer(404, fire, callOf(ptt.KindChat))), 117)
	bob.refer(200, fire, callOf(ptt.KindGroup))
	equal(t, "Bob's call", field[mbcp.SessionIdentity](bob.connect()), identity)
	equal(t, "Ann's call", field[mbcp.SessionIdentity](ann.connect()), identity)
	equal(t, "calls", server.Status().Calls, 1)
}

func TestAReferThatCrossesReplacesJoinsTheCall(t *testing.T) {
	for _, refusal := range []int{486, 491} {
		for _, referFirst := range []bool{true, false} {
			server := start(t)
			ann, bob := member(t, server, "ann"), member(t, server, "bob")
			body := callOf(ptt.KindGroup)
			body.Info.Emergency = sipbody.True
			ann.refer(200, fire, body)
			identity := field[mbcp.SessionIdentity](ann.connect())
			in, _ := bob.receive(sip.INVITE)
			if referFirst {
				bob.refer(200, fire, body)
			}
			_ = in.Respond(t.Context(), sipua.Response{Status: refusal}) // our refusal may cross a CANCEL
			if !referFirst {
				bob.refer(200, fire, body)
			}
			equal(t, "Bob's call", field[mbcp.SessionIdentity](bob.connect()), identity)
			bob.say(mbcp.FloorRequest)
			bob.await(mbcp.FloorGranted)
			ann.await(mbcp.FloorTaken)
		}
	}
}

func TestOnlyAMemberWhoLostCoverageIsBroughtBack(t *testing.T) {
	server := start(t)
	ann, bob, carol, dave := member(t, server, "ann"), member(t, server, "bob"), member(t, server, "carol"), member(t, server, "dave")
	ann.refer(200, fire, callOf(ptt.KindGroup))
	for _, p := range []*phone{ann, bob, carol, dave} {
		p.connect()
	}
	dave.leave()
	carol.send(200, carol.session, sip.BYE, sipbody.Body{})
	carol.send(200, carol.dialog(psi), sip.PUBLISH, sipbody.Body{Settings: &sipbody.Settings{}}, "Event", "poc-settings")
	dave.establish()
	carol.establish()
	carol.connect()
	dave.refer(200, "sip:other@example.org", callOf(ptt.KindChat)) // 486 if he had been brought back
}

func TestPrivateCallCarriesItsKeyAndItsRefusals(t *testing.T) {
	server := start(t)
	ann, bob := member(t, server, "ann"), member(t, server, "bob")
	offer := sessiondesc.Offer(ann.local)
	offer.KeyMgmt, offer.Control.Floor.NoFloorControl = []byte("I_MESSAGE"), true
	body := callOf(ptt.KindPrivate)
	body.SDP = must(offer.Marshal())

	ann.refer(200, bob.id, body)
	connect := bob.await(mbcp.Connect)
	equal(t, "key", string(field[mbcp.PCKMessage](connect)), "I_MESSAGE")
	equal(t, "streams", field[mbcp.MediaStreams](connect), mbcp.MediaStreams{Audio: 1})
	bob.say(mbcp.Acknowledge, mbcp.AuthenticationFailed)
	equal(t, "cause", field[mbcp.ReasonCause](ann.await(mbcp.Disconnect)), mbcp.CauseAuthenticationFailed)
	bob.await(mbcp.Disconnect)

	ann.refer(200, bob.id, body, sipbody.Header{Name: "Answer-Mode", Value: "Manual"})
	in, _ := bob.accept(sip.INVITE)
	equal(t, "rings in the session's dialog", bob.session.Matches(in.Request), true)
	equal(t, "key", string(bob.server.KeyMgmt), "I_MESSAGE")
	bob.connect()
	ann.connect()
	bob.speak(0, "no floor needed")
	ann.hear(0, "no floor needed")
}

func TestACallerIsToldThatTheCalleeCouldNotOpenTheXML(t *testing.T) {
	for _, c := range []struct {
		reason  mbcp.ReasonCode
		warning int
		cause   mbcp.ReasonCause
	}{{mbcp.IntegrityCheckFailed, 139, 2}, {mbcp.DecryptionFailed, 140, 3}} {
		server := start(t)
		ann, bob := member(t, server, "ann"), member(t, server, "bob")
		ann.refer(200, bob.id, callOf(ptt.KindPrivate))
		bob.await(mbcp.Connect)
		bob.say(mbcp.Acknowledge, c.reason)
		equal(t, "the caller's cause", field[mbcp.ReasonCause](ann.await(mbcp.Disconnect)), c.cause)
		equal(t, "the callee's", field[mbcp.ReasonCause](bob.await(mbcp.Disconnect)), c.cause)

		// Others, so that no repeat of a Disconnect is taken for the next.
		cat, dave := member(t, server, "cat"), member(t, server, "dave")
		cat.refer(200, dave.id, callOf(ptt.KindPrivate), sipbody.Header{Name: "Answer-Mode", Value: "Manual"})
		in, _ := dave.receive(sip.INVITE)
		_ = in.Respond(t.Context(), sipua.Response{Status: 403, Headers: []sip.Header{sipua.Warning{Code: c.warning}.Header("dave")}})
		equal(t, "the cause after a 403", field[mbcp.ReasonCause](cat.await(mbcp.Disconnect)), c.cause)
	}
}

func TestEmergencyReplacesSessionsAndIsCancelled(t *testing.T) {
	server := start(t)
	ann, bob := member(t, server, "ann"), member(t, server, "bob")
	body := callOf(ptt.KindGroup)
	body.Info.Emergency, body.Info.Alert = sipbody.True, sipbody.False
	ann.refer(200, fire, body)
	ann.connect()
	_, verdict := ann.accept(sip.INVITE)
	equal(t, "verdict", verdict.Info.Emergency, sipbody.True)
	in, invitation := bob.accept(sip.INVITE)
	equal(t, "Replaces", sipua.Value(in.Request, "Replaces"),
		bob.session.CallID()+";to-tag="+bob.session.LocalTag()+";from-tag="+bob.session.RemoteTag())
	equal(t, "invitation", invitation.Info.Emergency, sipbody.True)
	bob.send(200, bob.session, sip.BYE, sipbody.Body{})
	if field[mbcp.FloorIndicator](bob.await(mbcp.FloorIdle))&mbcp.EmergencyCall == 0 {
		t.Fatal("the floor is not an emergency's")
	}

	ann.send(200, ann.dialog(psi), sip.MESSAGE, sipbody.Body{Info: &sipbody.Info{RequestURI: fire, Emergency: sipbody.False}})
	news := map[sip.RequestMethod]*sipbody.Info{}
	for range 2 { // in either order
		in, body := ann.accept(anyMethod)
		news[in.Method] = body.Info
	}
	equal(t, "emergency", news[sip.INVITE].Emergency, sipbody.False)
	equal(t, "receipt", news[sip.MESSAGE].EmergencyReceived, sipbody.True)
}

func TestReplacesWaitsForTheSessionItNames(t *testing.T) {
	server := start(t)
	ann, bob := member(t, server, "ann"), newPhone(t, server, "bob", ptt.Automatic)
	// Bob's session is answered, but he has yet to acknowledge it.
	var ack sync.WaitGroup
	ack.Add(1)
	answered := make(chan struct{})
	hold := sync.OnceFunc(func() {
		close(answered)
		ack.Wait()
	})
	bob.beforeAck.Store(&hold)
	go func() {
		_, _ = bob.dialog(psi).Do(t.Context(), sipua.Request{Method: sip.INVITE, Headers: []sip.Header{bob.contact()}, ContentType: sipbody.TypeSDP, Body: bob.offer()})
	}()
	<-answered
	ann.refer(200, bob.id, callOf(ptt.KindPrivate), sipbody.Header{Name: "Priv-Answer-Mode", Value: "Auto"})
	select {
	case in := <-bob.requests:
		t.Errorf("before his ACK, Bob got %s", in.Method)
	case <-time.After(100 * time.Millisecond):
	}
	ack.Done()
	in, _ := bob.accept(sip.INVITE)
	equal(t, "has Replaces", sipua.Value(in.Request, "Replaces") != "", true)
	ann.connect()
}

func TestOnDemandCallRingsAndIsDeclined(t *testing.T) {
	server := start(t)
	ann, bob := newPhone(t, server, "ann", ptt.Automatic), newPhone(t, server, "bob", ptt.Manual)
	body := callOf(ptt.KindPrivate)
	body.SDP, body.List = ann.offer(), &sipbody.List{Entries: []sipbody.Entry{{Target: ptt.Target(bob.id)}}}
	go func() {
		in := <-bob.requests
		equal(t, "Answer-Mode", sipua.Value(in.Request, "Answer-Mode"), "Manual")
		_ = in.Respond(t.Context(), sipua.Response{Status: 480, Headers: []sip.Header{sipua.Warning{Code: 110}.Header("bob")}})
	}()
	equal(t, "warning", warning(ann.send(480, ann.dialog(psi), sip.INVITE, body)), 110)
	equal(t, "what is left", server.Status(), lab.Status{Users: 2})
}

func TestADialogLastsUntilItsByeIsAnswered(t *testing.T) {
	ann := member(t, start(t), "ann")
	ann.send(200, ann.dialog(psi), sip.PUBLISH, sipbody.Body{}, "Event", "poc-settings", "Expires", "0")
	ann.send(200, ann.session, sip.OPTIONS, sipbody.Body{})
	ann.send(481, ann.session, sip.UPDATE, sipbody.Body{})
	ann.accept(sip.BYE)
}

func TestAlertReachesTheGroupAndHasAReceipt(t *testing.T) {
	server := start(t)
	// Bob subscribes first: after a PUBLISH, he might or might not be in time for its NOTIFY.
	ann, bob := member(t, server, "ann"), newPhone(t, server, "bob", ptt.Automatic)
	bob.send(200, bob.dialog(psi), sip.SUBSCRIBE, sipbody.Body{}, "Event", "presence", "Expires", "4294967295")
	bob.accept(sip.NOTIFY)
	bob.affiliate()
	_, state := bob.accept(sip.NOTIFY)
	equal(t, "affiliation", state.Presence.Of("bob")[0], sipbody.Affiliation{Group: fire, Status: sipbody.Affiliated})
	ann.send(200, ann.dialog(psi), sip.MESSAGE,
		sipbody.Body{Info: &sipbody.Info{RequestURI: fire, Alert: sipbody.True}, Location: &sipbody.Location{Emergency: true}})
	_, alert := bob.accept(sip.MESSAGE)
	equal(t, "alert", *alert.Info, sipbody.Info{RequestURI: ptt.Target(bob.id), CallingUser: ptt.UserID(ann.id), CallingGroup: fire, Alert: sipbody.True})
	equal(t, "has a location", alert.Location != nil, true)
	_, receipt := ann.accept(sip.MESSAGE)
	equal(t, "receipt", receipt.Info.AlertReceived, sipbody.True)
}

func TestRefusals(t *testing.T) {
	server := start(t)
	ann := member(t, server, "ann")
	none, both := sipbody.Body{}, callOf(ptt.KindGroup)
	both.Info.Emergency, both.Info.ImminentPeril = sipbody.True, sipbody.True
	equal(t, "mixed indicators", warning(ann.refer(403, fire, both)), 150)
	equal(t, "no target", warning(ann.refer(403, "fire", callOf(ptt.KindGroup))), 145)
	equal(t, "unknown callee", warning(ann.refer(480, "sip:nobody@example.org", callOf(ptt.KindPrivate))), 146)
	ann.send(481, ann.dialog("sip:pes-old@example.org"), sip.REFER, none)
	ann.send(412, ann.dialog(psi), sip.PUBLISH, none, "Event", "poc-settings", "SIP-If-Match", "old")
	ann.send(400, ann.session, sip.INVITE, sipbody.Body{SDP: []byte("nonsense")})
	ann.send(422, ann.session, sip.UPDATE, none, "Session-Expires", "10")
	refreshed := ann.send(200, ann.session, sip.UPDATE, none, "Session-Expires", "90")
	equal(t, "Session-Expires", sipua.Value(refreshed, "Session-Expires"), "90;refresher=uac")
	ann.id = "sip:stranger@example.org"
	equal(t, "unknown user", warning(ann.send(404, ann.dialog(psi), sip.INVITE, sipbody.Body{SDP: ann.offer()})), 141)
}

func TestFreezeAndCutAreSilentAndKeepState(t *testing.T) {
	server := start(t)
	ann, bob := member(t, server, "ann"), member(t, server, "bob")
	silent := func() bool {
		ctx, stop := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer stop()
		_, err := ann.session.Do(ctx, sipua.Request{Method: sip.OPTIONS})
		return err != nil
	}
	server.Freeze()
	equal(t, "silent when frozen", silent(), true)
	server.Thaw()
	server.Cut(ptt.UserID(ann.id))
	equal(t, "silent when cut", silent(), true)
	bob.refer(200, fire, callOf(ptt.KindGroup))
	bob.connect()
	server.Restore(ptt.UserID(ann.id))
	ann.connect()
}

func TestNominationMovesAStream(t *testing.T) {
	ann := member(t, start(t), "ann")
	_ = ann.control.Close()
	ann.control = must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})) // as a NAT would
	ice := ann.server.Control.ICE
	check := func(password string) *stun.Message {
		m := stun.MustBuild(stun.TransactionID, stun.BindingRequest, stun.NewUsername(ice.Ufrag+":ufrag"),
			stun.RawAttribute{Type: stun.AttrUseCandidate}, stun.NewShortTermIntegrity(password), stun.Fingerprint)
		must(ann.control.WriteToUDPAddrPort(m.Raw, ann.server.Control.Addr))
		return m
	}
	check("wrong")
	good := check(ice.Password)
	response := &stun.Message{Raw: ann.read(ann.control, "Binding response")}
	var mapped stun.XORMappedAddress
	if response.Decode() != nil || response.Parse(&mapped) != nil || stun.NewShortTermIntegrity(ice.Password).Check(response) != nil {
		t.Fatalf("bad response: %v", response)
	}
	equal(t, "answers only the good check", bytes.Equal(response.TransactionID[:], good.TransactionID[:]), true)
	equal(t, "mapped address", mapped.String(), ann.control.LocalAddr().String())
	ann.refer(200, fire, callOf(ptt.KindChat))
	ann.connect()
}

func TestBadSettingsNameTheirCure(t *testing.T) {
	for want, config := range map[string]lab.Config{
		"write it as":     {Listen: "127.0.0.1"},
		"clients reach":   {Listen: "0.0.0.0:0"},
		"another address": {Listen: start(t).Addr().String()},
		"use PCMU":        {Listen: ":0", Codec: "opus"},
	} {
		if _, err := lab.Start(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q in it", config, err, want)
		}
	}
}

func TestAByeThatCrossesConnectDoesNotDeclineTheCall(t *testing.T) {
	t.Parallel() // late entry takes a second
	server := start(t)
	ann, bob, carol := member(t, server, "ann"), member(t, server, "bob"), member(t, server, "carol")
	ann.refer(200, fire, callOf(ptt.KindGroup))
	identity := field[mbcp.SessionIdentity](ann.connect())
	bob.connect()
	carol.await(mbcp.Connect)
	givenUp := carol.session
	carol.establish()
	carol.send(200, givenUp, sip.BYE, sipbody.Body{})
	equal(t, "Carol's call", field[mbcp.SessionIdentity](carol.connect()), identity)
}
