package privatetype

import (
	"errors"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/fsm/fsmtest"
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	ct "github.com/mcptt-go/mcptt/offnet/internal/control/controltest"
	"github.com/mcptt-go/mcptt/offnet/monp"
)

func TestMain(m *testing.M) { fsmtest.Main(m, &Table.Chart) }

const (
	setupSent  = "PRIVATE CALL SETUP REQUEST"
	cancelSent = "PRIVATE EMERGENCY CALL CANCEL"
	resend     = 40 * time.Millisecond
)

// owner stands in for the private call control machine.
type owner struct{ *Machine }

func (o owner) Handle(now time.Time, in control.Input) ([]control.Effect, bool) {
	o.Begin(now)
	taken := o.Machine.Handle(in)
	return o.Effects(), taken
}

func (o owner) Expire(now time.Time) []control.Effect {
	o.Begin(now)
	o.Machine.Expire()
	return o.Effects()
}

var fromBob = monp.Parties{CallID: 9, Caller: ct.Bob, Callee: ct.Ann}

func request(t monp.CallType) control.Input {
	return control.Received(&monp.PrivateCallSetupRequest{Parties: fromBob, CallType: t, SDP: "urgent"})
}

func newBench(t *testing.T) (*ct.Bench, *Machine) {
	m := New(&control.Step{Env: ct.NewEnv()}, &Call{Parties: fromBob, Peer: ct.Bob, PeerSDP: "normal"})
	return ct.New(t, owner{m}), m
}

// in brings a machine into a state of Bob's call.
func in(t *testing.T, state fsm.State) (*ct.Bench, *Machine) {
	b, m := newBench(t)
	b.Give(request(map[fsm.State]monp.CallType{Q1: normal, Q2: emergency}[state])).Do(Established).Expect(state)
	return b, m
}

func upgrading(t *testing.T) (*ct.Bench, *Machine) {
	b, m := in(t, Q1)
	b.Do(control.UserUpgrades).Expect(Q2, setupSent)
	return b, m
}

func TestEmergencyCallLapses(t *testing.T) {
	b, m := newBench(t)
	b.Give(control.Input{On: control.UserInitiates, CallType: emergency}).Do(Established).Expect(Q2)
	b.Receive(&monp.PrivateCallReject{}).ExpectAfter(180*time.Second, Q1, "media: normal")
	ct.Equal(t, m.CallType(), normal)
}

func TestUpgrader(t *testing.T) {
	b, _ := upgrading(t)
	sent := ct.Sent[*monp.PrivateCallSetupRequest](b)
	ct.Equal(t, sent.Parties, monp.Parties{CallID: 9, Caller: ct.Ann, Callee: ct.Bob})
	ct.Equal(t, string(sent.Location), "here")
	ct.Equal(t, ct.Last[control.Send](b).As, emergency)
	b.ExpectAfter(resend, Q2, setupSent)
	b.Receive(&monp.PrivateCallAccept{SDP: "urgent"}).Expect(Q2, "PRIVATE CALL ACCEPT ACK", "media: urgent")
	b.ExpectAfter(180*time.Second, Q1, "media: normal")

	b, m := upgrading(t)
	b.Receive(&monp.PrivateCallReject{}).Expect(Q1, "notice: priority-refused")
	ct.Equal(t, m.CallType(), normal)
	b.ExpectRest()

	b, _ = upgrading(t)
	b.Wait(3*resend).Expect(Q0, setupSent, setupSent)
}

func TestPeerUpgradesAndCancels(t *testing.T) {
	for _, state := range []fsm.State{Q1, Q2} {
		b, m := in(t, state)
		impossible := request(emergency)
		impossible.Refusal = &control.Refusal{Reason: monp.ReasonMediaFailure, Err: errors.New("no codec")}
		b.Give(request(normal)).Give(impossible).Expect(state, "PRIVATE CALL REJECT: MEDIA FAILURE")
		b.Give(request(emergency)).Expect(Q2, "media: urgent", "PRIVATE CALL ACCEPT")
		ct.Equal(t, m.CallType(), emergency)

		b, _ = in(t, state)
		b.Receive(&monp.PrivateEmergencyCallCancel{}).Expect(Q1, cancelSent+" ACK", "media: normal")
		b.ExpectRest()

		b, _ = in(t, state)
		b.Do(Released).Expect(Q0)
		b.ExpectRest()
	}
}

func TestCancelKeepsTheEmergencyPriorityUntilConfirmed(t *testing.T) {
	b, m := in(t, Q2)
	b.Do(control.UserDowngrades).Expect(Q1, cancelSent)
	b.ExpectAfter(resend, Q1, cancelSent)
	ct.Equal(t, ct.Last[control.Send](b).As, emergency)
	b.Receive(&monp.PrivateEmergencyCallCancelAck{}).Expect(Q1, "media: normal")
	ct.Equal(t, m.priority, normal)
	b.ExpectRest()

	b, _ = in(t, Q2)
	b.Do(control.UserDowngrades).Wait(3*resend).Expect(Q0, cancelSent, cancelSent, cancelSent)
}
