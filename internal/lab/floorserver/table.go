package floorserver

import (
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm"
)

// The states. A call stays in Starting while its first members answer.
const (
	Starting      fsm.State = "Start-stop"
	Idle          fsm.State = "G: Floor Idle"
	Taken         fsm.State = "G: Floor Taken"
	PendingRevoke fsm.State = "G: pending Floor Revoke"
)

const (
	onOpen     fsm.Input = "call established"
	onJoin     fsm.Input = "member joins"
	onLeave    fsm.Input = "member leaves"
	onRequest  fsm.Input = "Floor Request"
	onRelease  fsm.Input = "Floor Release"
	onPosition fsm.Input = "Floor Queue Position Request"
	onMedia    fsm.Input = "RTP media"
)

// The timers and counters of TS 24.380 clause 11. T2 and T4 are in Config.
const (
	t1  fsm.Timer = "T1"  // end of RTP media
	t2  fsm.Timer = "T2"  // stop talking
	t3  fsm.Timer = "T3"  // grace after a Floor Revoke
	t4  fsm.Timer = "T4"  // inactivity
	t7  fsm.Timer = "T7"  // Floor Idle repeat
	t8  fsm.Timer = "T8"  // Floor Revoke repeat
	t20 fsm.Timer = "T20" // Floor Granted repeat

	endOfMedia  = 4 * time.Second
	revokeGrace = 3 * time.Second
	repeatAfter = time.Second // T7, T8 and T20
	maxSends    = 3           // C7 and C20
)

const (
	general     = "6.3.4" // the floor as a whole
	participant = "6.3.5" // towards one participant
)

var (
	talking = fsm.In(Taken, PendingRevoke)
	open    = fsm.In(Idle, Taken, PendingRevoke)
)

var table = fsm.NewTable("lab-floor-server", "TS 24.380", Starting, []fsm.Row[*Server, input]{
	{From: fsm.In(Starting, Idle, Taken, PendingRevoke), On: onRequest, If: (*Server).receiveOnly, Do: (*Server).denyReceiveOnly, Clause: participant},

	{From: fsm.In(Starting), On: onRequest, Do: (*Server).hold, Clause: general},
	{From: fsm.In(Starting), On: onOpen, If: (*Server).grantable, Do: (*Server).grantHeld, To: Taken, Clause: general},
	{From: fsm.In(Starting), On: onOpen, Do: (*Server).denyHeld, To: Idle, Clause: general},

	{From: fsm.In(Idle), On: onRequest, If: (*Server).alone, Do: (*Server).denyAlone, Clause: general},
	{From: fsm.In(Idle), On: onRequest, Do: (*Server).grant, To: Taken, Clause: general},
	{From: fsm.In(Idle), On: onMedia, If: (*Server).trailing, Do: (*Server).forward, Clause: general, Quiet: true},
	{From: fsm.In(Idle), On: t7.Expiry(), Do: (*Server).repeatIdle, Clause: general, Resend: true},
	{From: fsm.In(Idle), On: t4.Expiry(), Do: (*Server).reportInactivity, Clause: general},

	{From: fsm.In(Taken), On: onMedia, If: (*Server).fromTalker, Do: (*Server).hearTalker, Clause: general, Quiet: true},
	{From: fsm.In(Taken), On: onRequest, If: (*Server).fromTalker, Do: (*Server).confirmGrant, Clause: general, Resend: true},
	{From: fsm.In(Taken), On: onRequest, If: (*Server).preemptive, Do: (*Server).preempt, To: PendingRevoke, Clause: general},
	{From: fsm.In(Taken), On: t2.Expiry(), Do: (*Server).revokeLongBurst, To: PendingRevoke, Clause: general},
	{From: fsm.In(Taken), On: t20.Expiry(), Do: (*Server).repeatGrant, Clause: general, Resend: true},
	{From: fsm.In(Taken), On: t1.Expiry(), If: (*Server).someoneWaits, Do: (*Server).grantNext, Clause: general},
	{From: fsm.In(Taken), On: t1.Expiry(), Do: (*Server).free, To: Idle, Clause: general},

	{From: fsm.In(PendingRevoke), On: onMedia, If: (*Server).fromTalker, Do: (*Server).forward, Clause: general, Quiet: true},
	{From: fsm.In(PendingRevoke), On: onRequest, If: (*Server).fromTalker, Do: (*Server).repeatRevoke, Clause: general, Resend: true},
	{From: fsm.In(PendingRevoke), On: t8.Expiry(), Do: (*Server).repeatRevoke, Clause: general, Resend: true},
	{From: fsm.In(PendingRevoke), On: t3.Expiry(), If: (*Server).someoneWaits, Do: (*Server).grantNext, To: Taken, Clause: general},
	{From: fsm.In(PendingRevoke), On: t3.Expiry(), Do: (*Server).free, To: Idle, Clause: general},

	{From: talking, On: onRelease, If: (*Server).handsOver, Do: (*Server).grantNext, To: Taken, Clause: general},
	{From: talking, On: onRelease, If: (*Server).fromTalker, Do: (*Server).free, To: Idle, Clause: general},
	{From: talking, On: onLeave, If: (*Server).handsOver, Do: (*Server).grantNext, To: Taken, Clause: general},
	{From: talking, On: onLeave, If: (*Server).fromTalker, Do: (*Server).free, To: Idle, Clause: general},
	{From: talking, On: onRequest, Do: (*Server).queueOrDeny, Clause: participant},

	{From: open, On: onJoin, Do: (*Server).tellState, Clause: participant},
	{From: fsm.In(Starting, Idle, Taken, PendingRevoke), On: onRelease, Do: (*Server).withdraw, Clause: participant},
	{From: open, On: onPosition, Do: (*Server).tellPosition, Clause: participant},
	{From: open, On: onMedia, Do: (*Server).refuseMedia, Clause: participant, Quiet: true},
})
