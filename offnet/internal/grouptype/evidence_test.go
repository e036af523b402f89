package grouptype

import (
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/offnet/internal/control"
	ct "github.com/mcptt-go/mcptt/offnet/internal/control/controltest"
	"github.com/mcptt-go/mcptt/offnet/monp"
)

const announcementSent = "GROUP CALL ANNOUNCEMENT"

func TestOnlyItsEndEndsAnEmergency(t *testing.T) {
	ours := status(emergency, 5, ct.Cat, 1)
	for _, lower := range []monp.CallType{basic, imminentPeril} {
		theirs := status(lower, 9, ct.Cat, 2)
		for _, news := range []monp.Message{correcting(theirs), announcing(theirs)} {
			b, m := holding(t, ours)
			b.Receive(news).Receive(news).Expect(T1, announcementSent)
			ct.Equal(t, m.Status(), status(emergency, 10, ct.Cat, 1))
			b.Receive(ending(status(emergency, 11, ct.Bob, 1))).Expect(T2)
		}
	}
}

func TestAPeerThatGivesNoProofIsBelievedInTheEnd(t *testing.T) {
	for pause, believed := range map[time.Duration]bool{shortWait: true, doubtGap: false} {
		b, m := holding(t, status(emergency, 0, ct.Cat, 1))
		for range maxDoubts + 1 {
			ct.Equal(t, m.State(), T1)
			b.Wait(pause).Receive(correcting(Status{Type: basic, Changed: m.Status().Changed + 1, ChangedBy: ct.Bob}))
		}
		ct.Equal(t, m.State() == T2, believed)
	}
}

func TestDisplacedEmergencyComesBack(t *testing.T) {
	first, second, third := status(emergency, 1, ct.Ann, 1), status(emergency, 20, ct.Bob, 2), status(emergency, 21, ct.Cat, 3)
	displaced := func() (*ct.Bench, *Machine) {
		b, m := holding(t, first)
		b.Receive(announcing(second)).Receive(announcing(third)).Expect(T1)
		ct.Equal(t, m.Status(), third)
		return b, m
	}
	b, m := displaced()
	b.Wait(fusionTime-1).Receive(ending(third)).Expect(T1, announcementSent)
	ct.Equal(t, m.Status(), status(emergency, 22, ct.Ann, 1))
	b.Receive(ending(second)).Receive(ending(first)).Expect(T2)

	b, _ = displaced()
	b.Wait(fusionTime).Receive(ending(third)).Expect(T2)

	b, m = displaced()
	m.Strict = true
	b.Receive(ending(third)).Expect(T2)
}

func TestWhoeverCancelsEndsEveryEmergencyTheyKnewOf(t *testing.T) {
	first, second := status(emergency, 1, ct.Cat, 1), status(emergency, 2, ct.Bob, 2)
	canceller, _ := holding(t, first)
	member, _ := holding(t, first)
	member.Receive(announcing(second))
	canceller.Receive(announcing(second)).Do(control.UserDowngrades).Deliver(member)
	member.Deliver(canceller)
	canceller.Wait(shortWait).Deliver(member)
	member.Expect(T2, announcementSent)
}

func TestDisplacedEmergenciesAreBounded(t *testing.T) {
	b, m := holding(t, status(emergency, 0, ct.Bob, 1))
	for i := range 100 {
		b.Receive(announcing(status(emergency, monp.Timestamp(i+1), ct.Bob, uint16(i+2))))
	}
	ct.Equal(t, len(m.displaced), maxDisplaced)
}

func TestStrictAnswersAnEndedPriorityAsTheTextSays(t *testing.T) {
	gone := status(emergency, 9, ct.Bob, 2)
	b, m := holding(t, status(basic, 5, ct.Cat, 0))
	m.Strict = true
	b.Receive(ending(gone)).Receive(announcing(gone)).Wait(shortWait).Expect(T2, endedSent)
	b.Receive(correcting(status(emergency, 11, ct.Bob, 2))).Wait(shortWait).Expect(T1)
}
