// Package grouptype is the call type control machine of an off-network group
// call (TS 24.379 10.2.3), with the priority identifier extension. The basic
// call control machine owns one and drives it.
package grouptype

import (
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// The states.
const (
	T0 fsm.State = "T0" // waiting for the call to establish
	T1 fsm.State = "T1" // in-progress emergency group call
	T2 fsm.State = "T2" // in-progress basic group call
	T3 fsm.State = "T3" // in-progress imminent peril group call
)

// TFG15 delays GROUP CALL PRIORITY ENDED. Its value is calculated (10.2.3.1.3).
const TFG15 fsm.Timer = "TFG15"

// question runs until a priority is about to lapse by its stamp, and unanswered from
// then until a member says that it has not. The standard has neither.
const question, unanswered fsm.Timer = "question", "unanswered"

const (
	basic         = monp.BasicGroupCall
	emergency     = monp.EmergencyGroupCall
	imminentPeril = monp.ImminentPerilGroupCall
)

// The inputs. Where the next state follows from a call type, the input names it.
const (
	ProbeAnswered  fsm.Input = "probe answered"
	Joined         fsm.Input = "call joined"
	Established    fsm.Input = "call established"
	Merged         fsm.Input = "calls merged"
	overheard      fsm.Input = "new call overheard"
	overheardAgain fsm.Input = "stored call overheard"
	released       fsm.Input = "call released"
)

var (
	announcement     = control.On(monp.TypeGroupCallAnnouncement)
	emergencyEnd     = control.On(monp.TypeGroupCallEmergencyEnd)
	imminentPerilEnd = control.On(monp.TypeGroupCallImminentPerilEnd)
	priorityEnded    = control.On(monp.TypeGroupCallPriorityEnded)
)

func as(on fsm.Input, t monp.CallType) fsm.Input {
	switch t {
	case emergency:
		return on + " (emergency)"
	case imminentPeril:
		return on + " (imminent peril)"
	default:
		return on + " (basic)"
	}
}

// Entries under "Departures" in docs/conformance.md.
const (
	ownEmergency   = "departure: only its END ends our own emergency"
	staysCancelled = "departure: a cancelled priority is answered with its END"
	asksFirst      = "departure: a priority lapses when the group agrees"
)

var inCall = fsm.In(T1, T2, T3)

// Table is the machine. Clauses 10.2.3.4.8.9 to .12 that speak of priority
// identifiers are numbered as in the extension, and marked so.
var Table = fsm.NewTable("group-call-type", control.Spec, T0, []fsm.Row[*Machine, Status]{
	// Before the call.
	{From: fsm.In(T0), On: control.UserInitiates, Do: (*Machine).request, Clause: "10.2.3.4.2"},
	{From: fsm.In(T0), On: as(ProbeAnswered, emergency), Do: (*Machine).enter, To: T1, Clause: "10.2.3.4.3"},
	{From: fsm.In(T0), On: as(ProbeAnswered, basic), Do: (*Machine).enter, To: T2, Clause: "10.2.3.4.3"},
	{From: fsm.In(T0), On: as(ProbeAnswered, imminentPeril), Do: (*Machine).enter, To: T3, Clause: "10.2.3.4.3"},
	{From: fsm.In(T0), On: overheard, If: (*Machine).isLive, Do: (*Machine).hold, Clause: "10.2.3.4.4"},
	{From: fsm.In(T0), On: overheardAgain, If: (*Machine).sharesQuestion, Do: (*Machine).awaitAnswer, Clause: asksFirst},
	{From: fsm.In(T0), On: overheardAgain, If: (*Machine).answersQuestion, Do: (*Machine).holdOn, Clause: asksFirst},
	{From: fsm.In(T0), On: unanswered.Expiry(), Do: (*Machine).followLapse, Clause: asksFirst},
	{From: fsm.In(T0), On: overheardAgain, If: (*Machine).isNews, Do: (*Machine).hold, Clause: "departure: waiting devices keep up"},
	{From: fsm.In(T0), On: emergencyEnd, If: (*Machine).endsEmergency, Do: (*Machine).obeyEnd, Clause: "departure: waiting devices keep up"},
	{From: fsm.In(T0), On: imminentPerilEnd, If: (*Machine).endsImminentPeril, Do: (*Machine).obeyEnd, Clause: "departure: waiting devices keep up"},
	{From: fsm.In(T0), On: as(Joined, emergency), Do: (*Machine).enter, To: T1, Clause: "10.2.3.4.5"},
	{From: fsm.In(T0), On: as(Joined, basic), Do: (*Machine).enter, To: T2, Clause: "10.2.3.4.5"},
	{From: fsm.In(T0), On: as(Joined, imminentPeril), Do: (*Machine).enter, To: T3, Clause: "10.2.3.4.5"},
	{From: fsm.In(T0), On: as(Established, emergency), Do: (*Machine).runTimers, To: T1, Clause: "10.2.3.4.6"},
	{From: fsm.In(T0), On: as(Established, basic), To: T2, Clause: "10.2.3.4.6"},
	{From: fsm.In(T0), On: as(Established, imminentPeril), Do: (*Machine).runTimers, To: T3, Clause: "10.2.3.4.6"},

	// Upgrade.
	{From: fsm.In(T2, T3), On: as(control.UserUpgrades, emergency), Do: (*Machine).upgrade, To: T1, Clause: "10.2.3.4.7.1"},
	{From: fsm.In(T2), On: as(control.UserUpgrades, imminentPeril), Do: (*Machine).upgrade, To: T3, Clause: "10.2.3.4.7.1"},
	{From: inCall, On: announcement, If: (*Machine).hasEnded, Do: (*Machine).contradict, Clause: "10.2.3.4.8.9 (extension)"},
	{From: fsm.In(T1, T3), On: announcement, If: (*Machine).sharesQuestion, Do: (*Machine).ask, Clause: asksFirst},
	{From: fsm.In(T1, T3), On: announcement, If: (*Machine).answersQuestion, Do: (*Machine).holdOn, Clause: asksFirst},
	{From: inCall, On: announcement, If: (*Machine).isStale, Do: (*Machine).correct, Clause: "departure: stale announcements are answered"},
	{From: fsm.In(T1), On: announcement, If: (*Machine).supersedesOwn, Do: (*Machine).insist, Clause: ownEmergency},
	{From: inCall, On: as(announcement, emergency), If: (*Machine).supersedesOurs, Do: (*Machine).take, To: T1, Clause: "10.2.3.4.7.2"},
	{From: inCall, On: as(announcement, basic), If: (*Machine).supersedesOurs, Do: (*Machine).take, To: T2, Clause: "10.2.3.4.7.2"},
	{From: inCall, On: as(announcement, imminentPeril), If: (*Machine).supersedesOurs, Do: (*Machine).take, To: T3, Clause: "10.2.3.4.7.2"},

	// Downgrade.
	{From: fsm.In(T1), On: control.UserDowngrades, Do: (*Machine).downgrade, To: T2, Clause: "10.2.3.4.8.1"},
	{From: fsm.In(T2), On: ptt.TFG11.Expiry(), Do: (*Machine).retransmitEnd, Clause: "10.2.3.4.8.2", Resend: true},
	{From: fsm.In(T1), On: emergencyEnd, If: (*Machine).endsDisplacer, Do: (*Machine).outliveDisplacer, Clause: ownEmergency},
	{From: fsm.In(T1), On: emergencyEnd, If: (*Machine).endsEmergency, Do: (*Machine).obeyEnd, To: T2, Clause: "10.2.3.4.8.3"},
	{From: fsm.In(T3), On: control.UserDowngrades, Do: (*Machine).downgrade, To: T2, Clause: "10.2.3.4.8.4"},
	{From: fsm.In(T2), On: ptt.TFG12.Expiry(), Do: (*Machine).retransmitEnd, Clause: "10.2.3.4.8.5", Resend: true},
	{From: fsm.In(T3), On: imminentPerilEnd, If: (*Machine).endsImminentPeril, Do: (*Machine).obeyEnd, To: T2, Clause: "10.2.3.4.8.6"},
	{From: fsm.In(T2), On: control.Repeat.Expiry(), Do: (*Machine).repeatEnd, Clause: "departure: news is repeated", Resend: true},
	{From: fsm.In(T1, T3), On: question.Expiry(), Do: (*Machine).ask, Clause: asksFirst},
	{From: fsm.In(T1, T3), On: unanswered.Expiry(), Do: (*Machine).giveUp, To: T2, Clause: asksFirst},
	{From: fsm.In(T1), On: ptt.TFG13.Expiry(), Do: (*Machine).lapse, To: T2, Clause: "10.2.3.4.8.8"},
	{From: fsm.In(T3), On: ptt.TFG14.Expiry(), Do: (*Machine).lapse, To: T2, Clause: "10.2.3.4.8.9"},

	// Ended priorities.
	{From: inCall, On: TFG15.Expiry(), Do: (*Machine).sendPriorityEnded, Clause: "10.2.3.4.8.10 (extension)"},
	{From: inCall, On: priorityEnded, If: (*Machine).namesOurs, Do: (*Machine).leaveItToThem, Clause: "10.2.3.4.8.11 (extension)"},
	{From: inCall, On: priorityEnded, If: (*Machine).wasCancelled, Do: (*Machine).contradict, Clause: staysCancelled},
	{From: inCall, On: priorityEnded, If: (*Machine).isDoubtful, Do: (*Machine).doubt, Clause: "departure: a late PRIORITY ENDED is doubted"},
	{From: inCall, On: as(priorityEnded, emergency), Do: (*Machine).obeyPriorityEnded, To: T1, Clause: "10.2.3.4.8.11 (extension)"},
	{From: fsm.In(T1, T3), On: as(priorityEnded, basic), Do: (*Machine).obeyPriorityEnded, To: T2, Clause: "10.2.3.4.8.11 (extension)"},
	{From: inCall, On: as(priorityEnded, imminentPeril), Do: (*Machine).obeyPriorityEnded, To: T3, Clause: "10.2.3.4.8.11 (extension)"},
	{From: inCall, On: emergencyEnd, If: (*Machine).endsAnother, Do: (*Machine).recordEnd, Clause: "10.2.3.4.8.12 (extension)"},
	{From: inCall, On: imminentPerilEnd, If: (*Machine).endsAnother, Do: (*Machine).recordEnd, Clause: "10.2.3.4.8.12 (extension)"},

	// Merge and release.
	{From: inCall, On: Merged, If: (*Machine).wasCancelled, Do: (*Machine).contradict, Clause: staysCancelled},
	{From: inCall, On: as(Merged, emergency), Do: (*Machine).enter, To: T1, Clause: "10.2.3.4.9"},
	{From: fsm.In(T2), On: as(Merged, basic), Do: (*Machine).enter, To: T2, Clause: "10.2.3.4.9"},
	{From: fsm.In(T2, T3), On: as(Merged, imminentPeril), Do: (*Machine).enter, To: T3, Clause: "10.2.3.4.9"},
	{From: inCall, On: released, Do: (*Machine).release, To: T0, Clause: "10.2.3.4.10"},
	{From: fsm.In(T0), On: released, Clause: "10.2.3.4.11"},
})
