// Package reach keeps a group call's two legs: it decides when each is placed,
// placed again and given up, and when the call is over. The machine does no I/O.
package reach

import (
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// retryPause keeps a leg that fails at once from being placed in a tight loop.
	retryPause = time.Second
	// staleWindow is how much later than us the other members may find the server again.
	staleWindow = 4 * time.Second
)

// Host is the call as the machine sees it. No method calls back into the machine.
type Host interface {
	// Facts gives the present state of things.
	Facts(now time.Time) Facts
	// Place adds a leg on a network that has none. After a failure there is still none.
	Place(now time.Time, network ptt.Network)
	// Drop forgets a leg that has ended. Should the call end, that leg's cause is its own.
	Drop(network ptt.Network)
	// Refused tells the user that the server will not have the call, which goes on.
	Refused()
	// Doze leaves the sidelink's call without becoming deaf to it.
	Doze(now time.Time)
}

// Facts is what the machine decides by.
type Facts struct {
	// Server and Sidelink are the states of the legs, and empty where there is none.
	Server, Sidelink ptt.CallState
	// Cause is why the network leg has ended, and WasUp whether it had been active.
	Cause ptt.Cause
	WasUp bool
	// ServerTalk is set while anybody holds the server's floor.
	ServerTalk bool
	// ServerReady and SidelinkUp say where a leg can be placed now.
	ServerReady, SidelinkUp bool
	// SidelinkWanted is set in continuity.sidelink "always", or when there is need.
	SidelinkWanted bool
	// Established is set once the user has dialled or answered the call, and WasActive
	// once it has been up on either leg.
	Established, WasActive bool
	Urgent                 bool
	// Talking is set while this device has a burst under way.
	Talking bool
	// SidelinkInUse is set while another talks there, or a member is known who
	// was heard only there.
	SidelinkInUse bool
}

// Machine is the legs of one call.
type Machine struct {
	host   Host
	runner fsm.Runner[*Machine, Facts]
	now    time.Time
	// engaged is set once the user has called or talked: the sidelink leg is then ours to place.
	engaged bool
	// returning is set from the loss of a network leg until the next, which may be
	// in a stale call until staleUntil.
	returning  bool
	staleUntil time.Time
	// serverAt and sidelinkAt are the earliest times for the next attempt at a leg.
	serverAt, sidelinkAt time.Time
}

// New returns the machine of a call that has its first leg. trace may be nil.
func New(host Host, trace fsm.Tracer) *Machine {
	return &Machine{host: host, runner: table.Start(trace)}
}

// Engage says that the user calls or talks, and so needs a leg on each network. A
// call that merely arrives places none, since the sidelink proves nobody's name.
func (m *Machine) Engage(now time.Time, server, sidelink bool) {
	m.Review(now)
	m.engaged = m.engaged || sidelink
	if server {
		m.runner.Fire(m, serverNeeded, m.host.Facts(now))
	}
	m.Review(now)
}

// Review follows any change of the legs, the networks or the time.
func (m *Machine) Review(now time.Time) {
	for m.now = now; ; {
		facts := m.host.Facts(now)
		if facts.ServerTalk {
			m.staleUntil = time.Time{} // the call is alive
		}
		if on, owed := m.owed(facts); !owed || !m.runner.Fire(m, on, facts) {
			return
		}
	}
}

// owed returns the input that the facts amount to and the state has yet to see.
func (m *Machine) owed(f Facts) (fsm.Input, bool) {
	state := m.runner.State()
	switch {
	case state == over:
		return "", false
	case state != throughServer && f.Server != "":
		return serverLegBegins, true
	case f.Sidelink == ptt.Ended:
		return sidelinkLegEnds, true
	case f.Server == ptt.Ended && isLoss(f.Cause):
		return serverLost, true
	case f.Server == ptt.Ended && !f.WasUp && f.Established:
		return serverRefuses, true
	case f.Server == ptt.Ended:
		return serverEnds, true
	case state == throughServer:
		return sidelinkNeeded, f.Sidelink == "" && f.SidelinkUp && f.SidelinkWanted && m.MayPlaceSidelink(m.now)
	case f.Sidelink == "":
		return sidelinkLegEnds, true
	case state == serverAwaited:
		return serverReady, f.ServerReady && f.Established && !m.now.Before(m.serverAt)
	default:
		return sidelinkQuiet, state == closing && !f.Talking && !f.SidelinkInUse
	}
}

// isLoss tells a leg that the network has lost from one that somebody has ended.
func isLoss(cause ptt.Cause) bool {
	return cause == ptt.CauseNetworkLost || cause == ptt.CauseUnreachable || cause == ptt.CauseShutdown
}

// Over reports whether the call has ended.
func (m *Machine) Over() bool { return m.runner.State() == over }

// AwaitsServer reports whether a network leg will be placed once the server is ready.
func (m *Machine) AwaitsServer() bool { return m.runner.State() == serverAwaited }

// Returning reports whether the next network leg takes the place of one that was lost.
func (m *Machine) Returning() bool { return m.returning }

// MayPlaceSidelink reports whether a sidelink leg would be placed now, if one is wanted.
func (m *Machine) MayPlaceSidelink(now time.Time) bool { return m.engaged && !now.Before(m.sidelinkAt) }

// Deadline returns when Review is next due, or the zero time.
func (m *Machine) Deadline() (next time.Time) {
	for _, at := range [...]time.Time{m.serverAt, m.sidelinkAt} {
		if at.After(m.now) {
			next = fsm.Earliest(next, at)
		}
	}
	return next
}
