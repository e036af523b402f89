package grouptype

import (
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/offnet/internal/control"
	ct "github.com/mcptt-go/mcptt/offnet/internal/control/controltest"
	"github.com/mcptt-go/mcptt/offnet/monp"
)

// raising returns a machine whose own user has raised an emergency, stamped 1.
func raising(t *testing.T) (*ct.Bench, *Machine) {
	b, m := holding(t, status(basic, 0, ct.Cat, 0))
	b.Give(upgradeTo(emergency)).Expect(T1, news)
	return b, m
}

func TestOnlyItsEndEndsOurOwnEmergency(t *testing.T) {
	for _, lower := range []monp.CallType{basic, imminentPeril} {
		theirs := status(lower, 9, ct.Ann, 2)
		for _, message := range []monp.Message{correcting(theirs), announcing(theirs)} {
			b, m := raising(t)
			ours := m.Status()
			b.Receive(message).Expect(T1, news)
			ct.Equal(t, m.Status(), status(emergency, 10, ct.Ann, ours.ID.Value))
			b.Receive(ending(ours)).Expect(T2)
		}
	}
}

func TestAPeerThatSendsNoEndIsBelievedInTheEnd(t *testing.T) {
	for pause, believed := range map[time.Duration]bool{doubtGap: true, doubtGap / maxDoubts: false} {
		b, m := raising(t)
		ours := m.Status()
		for range maxDoubts + 1 {
			ct.Equal(t, m.State(), T1)
			b.Wait(pause).Receive(correcting(status(basic, -5, ct.Bob, 0)))
		}
		ct.Equal(t, m.State() == T2, believed)
		ct.Equal(t, m.hasEnded(ours), believed)
	}
	b, m := raising(t)
	for range 2 * maxDoubts {
		b.Wait(doubtGap).Receive(ending(status(emergency, 0, ct.Bob, 7))).Receive(correcting(status(basic, 99, ct.Bob, 0)))
	}
	ct.Equal(t, m.State(), T1)
}

func TestOurEmergencyComesBackWhenTheOneThatDisplacedItEnds(t *testing.T) {
	second, third := status(emergency, 20, ct.Bob, 2), status(emergency, 21, ct.Cat, 3)
	displaced := func() (*ct.Bench, *Machine, Status) {
		b, m := raising(t)
		ours := m.Status()
		b.Receive(announcing(second)).Receive(announcing(third)).Expect(T1, news)
		ct.Equal(t, m.Status(), third)
		ct.Equal(t, m.News(), ours)
		return b, m, ours
	}
	b, m, ours := displaced()
	b.Wait(fusionTime-1).Receive(ending(third)).Expect(T1, news)
	ct.Equal(t, m.Status().ID, ours.ID)
	b.Receive(ending(second)).Receive(ending(ours)).Expect(T2)

	b, _, ours = displaced()
	b.Receive(ending(ours)).Receive(ending(third)).Expect(T2)

	b, _, _ = displaced()
	b.Wait(fusionTime).Receive(ending(third)).Expect(T2)

	b, m, _ = displaced()
	m.Strict = true
	b.Receive(ending(third)).Expect(T2)
}

func TestWhoeverCancelsEndsEveryEmergencyTheyHeardOf(t *testing.T) {
	raiser, m := raising(t)
	first, second := m.Status(), status(emergency, 2, ct.Bob, 2)
	raiser.Receive(announcing(second)).Expect(T1, news)
	canceller, _ := holding(t, second)
	canceller.Receive(announcing(first)).Expect(T1, answer)
	canceller.Do(control.UserDowngrades).Receive(announcing(first)).Wait(shortWait).Deliver(raiser)
	raiser.Expect(T2, news)
}

func TestARepeatUndoesNothing(t *testing.T) {
	raised, lowered := status(emergency, 1, ct.Bob, 0), status(basic, 2, ct.Cat, 0)
	end := ending(Status{emergency, lowered.Changed, lowered.ChangedBy, monp.PriorityID{}})
	for _, strict := range []bool{false, true} {
		for _, wait := range []time.Duration{echoTime - 1, echoTime} {
			ignored := !strict && wait < echoTime
			b, m := holding(t, raised)
			m.Strict = strict
			b.Receive(end).Wait(wait).Receive(announcing(raised))
			ct.Equal(t, m.State() == T2, ignored)

			b, m = holding(t, lowered)
			m.Strict = strict
			b.Receive(announcing(status(emergency, 3, ct.Bob, 0))).Wait(wait).Receive(end)
			ct.Equal(t, m.State() == T1, ignored)
		}
	}
	// An END that follows a return of the old emergency is no echo.
	b, _ := holding(t, lowered)
	b.Receive(announcing(raised)).Receive(end).Expect(T2)
}

func TestAUsersSecondChangeInOneSecondReachesAStrictPeer(t *testing.T) {
	before, raised := status(basic, 0, ct.Bob, 0), status(emergency, 0, ct.Bob, 1)
	peer, _ := strictlyHolding(t, before)
	peer.Receive(announcing(raised)).Expect(T2)

	b, m := holding(t, raised)
	b.Receive(announcing(before)).Expect(T1, answer)
	b.Receive(announcing(before)).Expect(T1, answer)
	ct.Equal(t, m.Announced(), status(emergency, 1, ct.Bob, 1))
	peer.Receive(announcing(m.Announced())).Expect(T1)
}

func TestEndIsRepeatedBesideItsRetransmissions(t *testing.T) {
	b, m := holding(t, status(emergency, 0, ct.Bob, 0))
	m.Repeats = 1
	end := endOf[emergency]
	b.Do(control.UserDowngrades).Expect(T2, end)
	b.ExpectAfter(40*time.Millisecond, T2, end)
	b.ExpectAfter(80*time.Millisecond, T2, end)
	b.ExpectAfter(880*time.Millisecond, T2, end)

	b, m = holding(t, status(emergency, 0, ct.Bob, 0))
	m.Repeats = 5
	b.Do(control.UserDowngrades).Receive(announcing(status(emergency, 9, ct.Cat, 0))).Wait(time.Minute).Expect(T1, end)
}

// asked is what a member announces to ask whether Bob's priority is over.
var asked = Status{Type: basic, ChangedBy: ct.Bob}

func TestAPriorityThatWasHeardInTimeLapsesUnasked(t *testing.T) {
	for callType := range endOf {
		for _, at := range []monp.Timestamp{0, 1e6} {
			b, m := holding(t, status(callType, at, ct.Bob, 1))
			b.Wait(time.Minute).Receive(announcing(status(callType, at+5, ct.Bob, 1)))
			b.ExpectAfter(9*time.Minute, T2, answers)
			ct.Equal(t, m.Status(), status(basic, at+6, ct.Bob, 0))
		}
	}
	b, m := holding(t, status(basic, -1, ct.Bob, 0))
	m.Profile.Groups[0].EmergencyCancel = time.Minute
	b.Give(upgradeTo(emergency)).Expect(T1, news)
	b.ExpectAfter(time.Minute, T2, answers)
}

func TestAnOldStampLapsesIfNobodyAnswersAndCanReturn(t *testing.T) {
	for callType := range endOf {
		old := status(callType, -590, ct.Bob, 1)
		b, m := holding(t, old)
		b.ExpectAfter(9*time.Second, stateOf[callType], answers)
		ct.Equal(t, m.Announced(), asked)
		b.Receive(announcing(asked)).ExpectAfter(askTime, T2, answers)
		ct.Equal(t, m.Status(), asked)
		b.Receive(announcing(old)).Expect(stateOf[callType])
	}
}

func TestAnAnsweredMemberHoldsOnUntilTheCertainEndOrTheNextQuestion(t *testing.T) {
	answered := func(old Status) (*ct.Bench, *Machine) {
		b, m := holding(t, old)
		b.Wait(0).Expect(stateOf[old.Type], answers)
		b.Receive(announcing(old))
		ct.Equal(t, m.Announced(), old)
		return b, m
	}
	for callType, at := range map[monp.CallType]monp.Timestamp{emergency: -600, imminentPeril: -1e9} {
		old := status(callType, at, ct.Bob, 1)
		b, m := answered(old)
		b.ExpectAfter(10*time.Minute, T2, answers)
		ct.Equal(t, m.Status(), status(basic, at+1, ct.Bob, 0))

		b, _ = answered(old)
		b.Wait(time.Minute).Receive(announcing(asked)).Expect(stateOf[callType], answers)
		b.ExpectAfter(askTime, T2, answers)
	}
}

func TestOnlyAMemberWithTimeLeftAnswers(t *testing.T) {
	raised := status(emergency, 0, ct.Bob, 1)
	b, m := holding(t, raised)
	b.Wait(10*time.Minute-nearlyOver-1).Receive(announcing(asked)).Expect(T1, answers)
	ct.Equal(t, m.Announced(), raised)
	b.Wait(1).Receive(announcing(asked)).Expect(T1)
	b.ExpectAfter(nearlyOver, T2, answers)
}

func TestAWaitingDeviceFollowsALapseThatItsClockBearsOut(t *testing.T) {
	for at, want := range map[monp.Timestamp]monp.CallType{-600: basic, -500: emergency} {
		b, m := newBench(t)
		b.Give(via(overheard, status(emergency, at, ct.Bob, 1))).Give(via(overheardAgain, asked))
		ct.Equal(t, m.Status().Type, emergency)
		b.Wait(askTime)
		ct.Equal(t, m.Status().Type, want)
	}
}

func TestAWaitingDeviceHearsTheAnswerToAQuestion(t *testing.T) {
	b, m := newBench(t)
	raised := status(emergency, -600, ct.Bob, 1)
	b.Give(via(overheard, raised)).Give(via(overheardAgain, asked)).Give(via(overheardAgain, raised)).Wait(askTime)
	ct.Equal(t, m.Status().Type, emergency)
}
