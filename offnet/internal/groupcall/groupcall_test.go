package groupcall

import (
	"slices"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/fsm/fsmtest"
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	ct "github.com/mcptt-go/mcptt/offnet/internal/control/controltest"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

func TestMain(m *testing.M) { fsmtest.Main(m, &Table.Chart) }

const (
	probeSent = "GROUP CALL PROBE"
	announce  = "GROUP CALL ANNOUNCEMENT"
	listening = "floor: terminating"
	shortWait = time.Second / 12
	basic     = monp.BasicGroupCall
	emergency = monp.EmergencyGroupCall
)

type change = func(*monp.GroupCallAnnouncement)

// bobsCall announces a basic call that Bob has just started.
func bobsCall(changes ...change) *monp.GroupCallAnnouncement {
	a := &monp.GroupCallAnnouncement{
		CallID: 100, CallType: basic, Refresh: 10_000, Started: ct.Epoch, Changed: ct.Epoch,
		Group: ct.Group, SDP: "bob's", Originator: ct.Bob, ChangedBy: ct.Bob,
	}
	for _, change := range changes {
		change(a)
	}
	return a
}

func raisedTo(t monp.CallType) change {
	return func(a *monp.GroupCallAnnouncement) { a.CallType, a.Changed = t, a.Changed+1 }
}

func byCat(id monp.CallID, started monp.Timestamp) change {
	return func(a *monp.GroupCallAnnouncement) {
		a.CallID, a.Started, a.Originator, a.SDP = id, ct.Epoch+started, ct.Cat, "cat's"
	}
}

func identified(id uint16) change {
	return func(a *monp.GroupCallAnnouncement) { a.PriorityID = monp.PriorityID{Value: id, Present: true} }
}

func confirming(a *monp.GroupCallAnnouncement) { a.Confirm = true }

func initiate(t monp.CallType) control.Input {
	return control.Input{On: control.UserInitiates, CallType: t, SDP: "ours"}
}

func newBench(t *testing.T) (*ct.Bench, *Machine) {
	m := New(ct.NewEnv(), ct.Group)
	return ct.New(t, m), m
}

// in brings a machine into a state of Bob's call.
func in(t *testing.T, state fsm.State, changes ...change) (*ct.Bench, *Machine) {
	b, m := newBench(t)
	if state == S4 || state == S5 {
		m.Profile.Answer = ptt.Manual
	}
	a := bobsCall(changes...)
	a.Confirm = state == S5
	if b.Receive(a); state == S6 {
		b.Do(control.UserReleases)
	}
	b.Skip()
	b.Expect(state)
	return b, m
}

func TestUnansweredProbeStartsACallAndRepeatsIt(t *testing.T) {
	b, m := newBench(t)
	m.Repeats, m.Profile.Groups[0].Confirm = 2, true
	b.Give(initiate(basic)).Expect(S2, probeSent)
	for range 3 {
		b.ExpectAfter(40*time.Millisecond, S2, probeSent)
	}
	b.ExpectAfter(30*time.Millisecond, S3, announce, "media: ours", "floor: originating")
	for _, gap := range []int{40, 40, 80, 160} {
		b.ExpectAfter(time.Duration(gap)*time.Millisecond, S3, announce)
	}
	ct.Equal(t, *ct.Sent[*monp.GroupCallAnnouncement](b), *bobsCall(confirming, func(a *monp.GroupCallAnnouncement) {
		a.CallID, a.SDP, a.Originator, a.ChangedBy = m.Call().ID, "ours", ct.Ann, ct.Ann
	}))
	b.Receive(&monp.GroupCallAccept{Sender: ct.Bob}).Expect(S3, "notice: member-accepted")
	b.Wait(6300 * time.Millisecond).Expect(S3)
	b.Wait(6800*time.Millisecond).Expect(S3, announce)
	ct.Equal(t, ct.Sent[*monp.GroupCallAnnouncement](b).Confirm, false)
}

func TestStrictSendsOnlyWhatTheTextSays(t *testing.T) {
	b, m := in(t, S3)
	m.Strict, m.Repeats = true, 5
	b.Give(control.Input{On: control.UserUpgrades, CallType: emergency}).Expect(S3, announce)
	b.Receive(bobsCall()).Receive(bobsCall(byCat(1, 0))).Do(Stranger).Do(Talks).Wait(6 * time.Second).Expect(S3)
	b.Receive(bobsCall(byCat(1, -1), raisedTo(emergency))).Wait(6*time.Second).Expect(S3, "media: cat's", listening)
	b.Receive(&monp.GroupCallEmergencyEnd{Downgrade: monp.Downgrade{CallID: 7}})
	ct.Equal(t, m.Status().Type, basic)
}

// 10.2.3.4.7.2 tests the call identifier alone.
func TestStrictTakesTheTypeOfALosingCallWithOurIdentifier(t *testing.T) {
	b, m := in(t, S3, raisedTo(emergency))
	m.Strict = true
	b.Receive(bobsCall(byCat(100, 0), func(a *monp.GroupCallAnnouncement) { a.Changed += 9 })).Expect(S3)
	ct.Equal(t, m.Status().Type, basic)
}

func TestStrictRingingCallStaysAsFirstHeard(t *testing.T) {
	b, m := in(t, S4, raisedTo(emergency))
	m.Strict = true
	b.Receive(&monp.GroupCallEmergencyEnd{Downgrade: monp.Downgrade{CallID: 100}}).Receive(bobsCall(byCat(1, -1), raisedTo(emergency)))
	b.Do(control.UserAccepts).Expect(S3, "media: bob's", listening)
	ct.Equal(t, m.Status().Type, emergency)
}

func TestStrictAnnouncesAWantedPriorityOnlyAtTFG2(t *testing.T) {
	for state, effects := range map[fsm.State][]string{S1: {probeSent, "media: bob's", listening}, S6: {"media: bob's", listening}} {
		b, m := newBench(t)
		if state == S6 {
			b, m = in(t, S6)
		}
		m.Strict = true
		b.Give(initiate(emergency)).Receive(bobsCall()).Wait(6*time.Second).Expect(S3, effects...)
		b.Wait(8 * time.Second)
		ct.Equal(t, ct.Sent[*monp.GroupCallAnnouncement](b).CallType, emergency)
	}
}

func TestAnsweredProbeJoinsAndKeepsTheWantedPriority(t *testing.T) {
	for wanted, effects := range map[monp.CallType][]string{
		basic:     {probeSent, "media: bob's", listening},
		emergency: {probeSent, "media: bob's", listening, announce},
	} {
		b, m := newBench(t)
		b.Give(initiate(wanted)).Receive(bobsCall(confirming, func(a *monp.GroupCallAnnouncement) { a.ProbeResponse = true }))
		b.Wait(time.Second).Expect(S3, effects...)
		ct.Equal(t, m.Status().Type, wanted)
		ct.Equal(t, m.LateEntry(), true)
	}
}

func TestAnnouncedCallIsJoined(t *testing.T) {
	b, m := newBench(t)
	b.Receive(bobsCall(confirming)).Expect(S3, "incoming", "media: bob's", listening, "GROUP CALL ACCEPT")
	ct.Equal(t, *ct.Sent[*monp.GroupCallAccept](b), monp.GroupCallAccept{CallID: 100, CallType: basic, Group: ct.Group, Sender: ct.Ann})
	ct.Equal(t, m.LateEntry(), false)

	b, m = newBench(t)
	b.Wait(7*time.Second).Receive(bobsCall()).Expect(S3, "incoming", "media: bob's", listening)
	ct.Equal(t, m.LateEntry(), true)
}

func TestRingingCall(t *testing.T) {
	for state, confirmation := range map[fsm.State][]string{S4: nil, S5: {"GROUP CALL ACCEPT"}} {
		b, _ := in(t, state)
		b.Receive(bobsCall(byCat(1, 0))).Receive(bobsCall()).Expect(state)
		b.Do(control.UserAccepts).Expect(S3, append([]string{"media: cat's", listening}, confirmation...)...)

		b, _ = in(t, state)
		b.Do(control.UserRejects).Expect(S6, "ended: declined")
		b, _ = in(t, state)
		b.Do(control.UserReleases).Expect(S6, "ended: hangup")
		b, _ = in(t, state)
		b.ExpectAfter(30*time.Second, S6, "ended: missed")
	}
}

func TestOneMemberAnswersAProbe(t *testing.T) {
	b, _ := in(t, S3)
	b.Receive(&monp.GroupCallProbe{}).Receive(bobsCall()).Wait(shortWait).Expect(S3, announce)
	response := ct.Sent[*monp.GroupCallAnnouncement](b)
	ct.Equal(t, response.ProbeResponse, true)
	b.Receive(&monp.GroupCallProbe{}).Receive(response).Wait(time.Second).Expect(S3)
	for range 10 {
		b.Receive(bobsCall()).Wait(6 * time.Second).Expect(S3)
	}
}

func TestAnAnnouncementWithoutAPriorityIdentifierDoesNotSilenceOurs(t *testing.T) {
	for _, strict := range []bool{false, true} {
		for _, withID := range []bool{false, true} {
			b, m := newBench(t)
			m.Strict, m.Profile.Groups[0].PriorityIDs = strict, true
			heard := bobsCall(raisedTo(emergency), identified(7))
			b.Receive(heard).Skip()
			if !withID {
				heard = bobsCall(raisedTo(emergency))
			}
			for range 3 {
				b.Receive(heard).Wait(6 * time.Second)
			}
			ct.Equal(t, len(b.Skip()) == 0, strict || withID)
		}
	}
}

func TestRefreshIntervalOfZeroCannotFlood(t *testing.T) {
	for _, strict := range []bool{false, true} {
		b, m := in(t, S3, func(a *monp.GroupCallAnnouncement) { a.Refresh = 0 })
		m.Strict = strict
		if n := len(b.Wait(10 * time.Second).Skip()); n < 7 || n > 15 {
			t.Errorf("strict %v: %d announcements in 10 s", strict, n)
		}
		ct.Equal(t, ct.Sent[*monp.GroupCallAnnouncement](b).Refresh, 0)
	}
}

func TestMerge(t *testing.T) {
	for name, c := range map[string]struct {
		other *monp.GroupCallAnnouncement
		wins  bool
	}{
		"higher type":       {bobsCall(byCat(200, 5), raisedTo(emergency)), true},
		"lower type":        {bobsCall(byCat(1, -5)), false},
		"earlier":           {bobsCall(byCat(200, -1), raisedTo(monp.ImminentPerilGroupCall)), true},
		"later":             {bobsCall(byCat(1, 1), raisedTo(monp.ImminentPerilGroupCall)), false},
		"lower identifier":  {bobsCall(byCat(99, 0), raisedTo(monp.ImminentPerilGroupCall)), true},
		"higher identifier": {bobsCall(byCat(101, 0), raisedTo(monp.ImminentPerilGroupCall)), false},
	} {
		t.Run(name, func(t *testing.T) {
			b, m := in(t, S3, raisedTo(monp.ImminentPerilGroupCall))
			if b.Receive(c.other).Wait(shortWait); c.wins {
				b.Expect(S3, "media: cat's", listening, announce)
				ct.Equal(t, m.Call().ID, c.other.CallID)
				ct.Equal(t, m.Status().Type, c.other.CallType)
			} else {
				b.Expect(S3, announce)
				ct.Equal(t, ct.Sent[*monp.GroupCallAnnouncement](b).CallID, 100)
			}
		})
	}
}

func TestOneMemberAnswersForAll(t *testing.T) {
	ours := bobsCall(raisedTo(emergency))
	b, _ := in(t, S3, raisedTo(emergency))
	b.Receive(bobsCall()).Receive(ours).Wait(time.Second).Expect(S3)
	b.Do(Talks).Wait(time.Second).Expect(S3, announce)
	b.Do(Stranger)
	for range manyRounds - 1 {
		b.Receive(ours)
	}
	b.Wait(time.Second).Expect(S3, announce)
}

// Its sender may know of an END that we lost.
func TestALaterStampIsNotAnswered(t *testing.T) {
	b, _ := in(t, S3, raisedTo(emergency))
	b.Receive(bobsCall(func(a *monp.GroupCallAnnouncement) { a.Changed, a.ChangedBy = a.Changed+2, ct.Cat })).Wait(time.Second).Expect(S3)
}

func TestADeviceSendsOnlyItsRationOfAnswers(t *testing.T) {
	b, _ := in(t, S3)
	for i := range 600 {
		b.Receive(bobsCall(byCat(monp.CallID(200+i), 5))).Wait(10 * time.Millisecond)
	}
	b.Expect(S3, announce, announce)
}

func TestAnswersBackOffWhileTheyDoNotHelp(t *testing.T) {
	b, m := in(t, S3, raisedTo(emergency), func(a *monp.GroupCallAnnouncement) { a.Refresh = 65535 })
	var waits []time.Duration
	for range 8 {
		b.Receive(bobsCall())
		waits = append(waits, m.Deadline().Sub(b.Now))
		b.Receive(bobsCall(raisedTo(emergency)))
	}
	for i, wait := range waits[1:] {
		if least := answerGap << (i + 1); wait < least || wait > least+shortWait {
			t.Fatalf("the waits are %v", waits)
		}
	}
	b.Receive(bobsCall()).Receive(bobsCall(byCat(200, 5))).Wait(answerGap+shortWait).Expect(S3, announce)
}

func TestALapseIsAnnounced(t *testing.T) {
	b, m := in(t, S3)
	m.Profile.Groups[0].EmergencyCancel = time.Second
	b.Receive(bobsCall(raisedTo(emergency))).Wait(2*time.Second).Expect(S3, announce, announce)
	ct.Equal(t, ct.Sent[*monp.GroupCallAnnouncement](b).CallType, basic)
}

func TestAPressRightAfterNewsIsNotAnnouncedAgain(t *testing.T) {
	b, _ := in(t, S3)
	b.Give(control.Input{On: control.UserUpgrades, CallType: emergency}).Do(Talks).Expect(S3, announce)
	b.Wait(answerGap).Do(Talks).Expect(S3, announce)
}

func TestTheRaiserAnswersEveryQuestionInFull(t *testing.T) {
	b, m := in(t, S3)
	m.Repeats = 1
	b.Give(control.Input{On: control.UserUpgrades, CallType: emergency}).Wait(time.Second).Expect(S3, announce, announce, announce)
	question := bobsCall(func(a *monp.GroupCallAnnouncement) { a.Changed, a.ChangedBy = 0, m.Self() })
	for range ration + 1 {
		b.Receive(question).Receive(question).Wait(2*time.Second).Expect(S3, slices.Repeat([]string{announce}, manyRounds)...)
	}
}

func TestAQuestionIsAskedThoughTheRationIsSpent(t *testing.T) {
	b, m := in(t, S3)
	m.Profile.Groups[0].EmergencyCancel = time.Minute
	b.Receive(bobsCall(func(a *monp.GroupCallAnnouncement) {
		a.CallType, a.Changed, a.ChangedBy = emergency, a.Changed-57, ct.Cat
	}))
	b.Do(Stranger).Wait(time.Second).Expect(S3, announce, announce)
	b.Wait(2*time.Second).Expect(S3, announce, announce)
	ct.Equal(t, ct.Sent[*monp.GroupCallAnnouncement](b).Changed, 0)
}

func TestEndIsHeardInEveryStateThatStoresTheCall(t *testing.T) {
	ours, another := monp.Downgrade{CallID: 100, Changed: ct.Epoch + 2, ChangedBy: ct.Cat}, monp.Downgrade{CallID: 7}
	for _, state := range []fsm.State{S3, S4, S5, S6} {
		b, m := in(t, state, raisedTo(emergency))
		b.Receive(&monp.GroupCallEmergencyEnd{Downgrade: another})
		ct.Equal(t, m.Status().Type, emergency)
		b.Receive(&monp.GroupCallEmergencyEnd{Downgrade: ours})
		ct.Equal(t, m.Status().Type, basic)

		b, m = in(t, state, raisedTo(monp.ImminentPerilGroupCall))
		b.Receive(&monp.GroupCallImminentPerilEnd{Downgrade: ours})
		ct.Equal(t, m.Status().Type, basic)
	}
}

func TestPriorityEndedNeedsTheSettingAndOurCall(t *testing.T) {
	b, m := in(t, S3)
	ended := monp.GroupCallPriorityEnded{CallID: 100, Originator: ct.Bob, CallType: basic, Changed: ct.Epoch + 9}
	other := ended
	other.CallID++
	b.Receive(bobsCall(raisedTo(emergency), identified(1))).Receive(&ended)
	m.Profile.Groups[0].PriorityIDs = true
	b.Receive(bobsCall(raisedTo(emergency), identified(1))).Receive(&other)
	ct.Equal(t, m.Status().Type, emergency)
	b.Receive(&ended)
	ct.Equal(t, m.Status().Type, basic)
}

func TestWhoMayDowngrade(t *testing.T) {
	b, m := in(t, S3, raisedTo(monp.ImminentPerilGroupCall))
	m.Profile.Permissions = ptt.Permissions{ptt.AllowCancelGroupEmergency: false}
	ct.Equal(t, m.MayDowngrade(), nil)
	b.Receive(bobsCall(raisedTo(emergency)))
	ct.Equal(t, m.MayDowngrade() != nil, true)
	b.Do(control.UserDowngrades).Expect(S3, "GROUP CALL EMERGENCY END")
	b.ExpectAfter(time.Second, S3, "GROUP CALL EMERGENCY END")
	b.Give(control.Input{On: control.UserUpgrades, CallType: emergency})
	ct.Equal(t, m.MayDowngrade(), nil)
}

func TestCallThatWasLeftIsIgnored(t *testing.T) {
	b, _ := in(t, S6)
	b.Wait(29 * time.Second).Receive(bobsCall()).Expect(S6)
	b.Receive(bobsCall(raisedTo(emergency))).Receive(bobsCall(raisedTo(emergency))).Expect(S6, "notice: group-emergency")
	b.Receive(&monp.GroupCallEmergencyEnd{Downgrade: monp.Downgrade{CallID: 100}}).Expect(S6, "notice: group-emergency-ended")
	b.ExpectAfter(30*time.Second, S1)
	b.ExpectRest()

	b, m := in(t, S6, raisedTo(emergency))
	b.Give(initiate(basic)).Expect(S3, "media: bob's", listening)
	ct.Equal(t, m.Status().Type, emergency)

	b, _ = in(t, S6)
	b.Do(Heed).Expect(S1)
	b.ExpectRest()
}

func TestReleaseWhileProbing(t *testing.T) {
	released := func() *ct.Bench {
		b, _ := newBench(t)
		b.Give(initiate(basic)).Do(control.UserReleases).Expect(S7, probeSent, "ended: hangup")
		return b
	}
	released().ExpectAfter(150*time.Millisecond, S1)
	released().Give(initiate(basic)).Expect(S2, probeSent)
	released().Receive(bobsCall()).ExpectAfter(30*time.Second, S1)
}

func TestMaxDurationCountsFromTheStartWithinBounds(t *testing.T) {
	for started, left := range map[monp.Timestamp]time.Duration{
		ct.Epoch - 600: 50 * time.Minute, ct.Epoch - 3599: time.Second, monp.MaxTimestamp: time.Hour,
	} {
		b, _ := in(t, S3, func(a *monp.GroupCallAnnouncement) { a.Started = started })
		b.Wait(left - 1).Skip()
		b.ExpectAfter(1, S6, "ended: max-duration")
	}
	b, _ := in(t, S3, func(a *monp.GroupCallAnnouncement) { a.Started -= 3610 })
	b.Wait(0).Expect(S6, "ended: max-duration")
	b.Give(initiate(basic)).Expect(S2, probeSent)
}

// 10.2.2.4.1.2 puts no bound on TFG6.
func TestStrictCountsMaxDurationFromAStartInTheFuture(t *testing.T) {
	for started, want := range map[monp.Timestamp]fsm.State{ct.Epoch + 600: S6, monp.MaxTimestamp: S3} {
		b, m := newBench(t)
		m.Strict = true
		b.Receive(bobsCall(func(a *monp.GroupCallAnnouncement) { a.Started = started })).Wait(70*time.Minute - 1).Skip()
		b.Expect(S3)
		b.Wait(1).Skip()
		b.Expect(want)
	}
}

// A device whose clock was never set starts its calls in 1970, and wins every merge.
func TestWrongClockDoesNotEndTheCall(t *testing.T) {
	unset := bobsCall(byCat(1, -ct.Epoch))
	b, _ := in(t, S3)
	b.Receive(unset).Wait(30 * time.Minute).Do(control.UserReleases).Receive(unset).Skip()
	b.Give(initiate(basic)).Wait(30*time.Minute - 1).Skip()
	b.Expect(S3)
	b.ExpectAfter(1, S6, "ended: max-duration")

	b, m := in(t, S3)
	m.Strict = true
	b.Receive(unset).Wait(0).Expect(S6, "media: cat's", listening, "ended: max-duration")
}

func TestSameUsersNextEmergencyIsReportedToo(t *testing.T) {
	later := func(a *monp.GroupCallAnnouncement) { a.Changed += 20 }
	b, _ := in(t, S6, raisedTo(emergency))
	b.Receive(bobsCall(raisedTo(emergency))).Expect(S6)
	b.Receive(bobsCall(raisedTo(emergency), later)).Expect(S6, "notice: group-emergency")

	// An identifier tells emergencies apart, since one may be stamped anew.
	b, m := in(t, S6)
	m.Profile.Groups[0].PriorityIDs = true
	b.Receive(bobsCall(raisedTo(emergency), identified(1))).Expect(S6, "notice: group-emergency")
	b.Receive(bobsCall(raisedTo(emergency), identified(1), later)).Expect(S6)
	b.Receive(bobsCall(raisedTo(emergency), identified(2), later, later)).Expect(S6, "notice: group-emergency")
}
