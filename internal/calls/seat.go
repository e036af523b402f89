package calls

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

// With a log-on, the networks open only once the user is known, and open anew for the next.

// Connect takes networks that have been opened; one that is nil stays as it is.
func (b *Board) Connect(server core.ServerCarrier, sidelink core.SidelinkCarrier) {
	b.loop.Do(func(now time.Time) {
		b.onNet, b.offNet = cmp.Or(server, b.onNet), cmp.Or(sidelink, b.offNet)
		b.applyMode(now)
	})
}

// Disconnect leaves a network, and closes it.
func (b *Board) Disconnect(network ptt.Network) {
	var carrier core.Carrier
	b.loop.Do(func(now time.Time) {
		carrier, b.leaving = b.carrier(network), network
		b.applyMode(now)
	})
	if carrier != nil {
		carrier.Close(closeGrace)
	}
	b.loop.Do(func(now time.Time) {
		if b.leaving = ""; network == ptt.OnNetwork {
			b.onNet = nil
			observer{b}.ServerChanged(core.ServerStatus{})
		} else {
			b.offNet, b.bearerErr = nil, nil
		}
		for _, a := range slices.Clone(b.alerts.list) {
			b.alerts.merge(now, core.AlertStatus{Network: network, Group: a.Group, User: a.User})
		}
	})
}

// Seat takes the settings that networks are about to be opened with. A new user, for whom
// none may be open, starts with the alerts that were stored for them and nothing else.
func (b *Board) Seat(settings Settings, stored StoredAlerts) {
	b.loop.Do(func(now time.Time) {
		if b.adoptSettings(settings); b.profile.User == b.seated {
			return
		}
		b.seated = b.profile.User
		for _, a := range slices.Clone(b.alerts.list) {
			b.alerts.relay.forget(a.Group, a.User)
			b.alerts.remove(a)
		}
		b.alerts.unsent, b.absences.list, b.history = nil, nil, nil
		clear(b.waysBack)
		b.emergencies.clear()
		b.forgetTalk()
		b.restoreAlerts(stored)
		b.aliases.seat(now)
	})
}

// ShowLogon takes the status of the log-on, and who has logged in, if anybody. The last
// user is off the air from that moment. Call it on the loop.
func (b *Board) ShowLogon(now time.Time, user ptt.UserID, status ptt.LogonStatus) {
	b.loggedIn, b.logon = user, &status
	b.applyMode(now)
}

// UsesServer reports whether the client means to be on the network. Call it on the loop.
func (b *Board) UsesServer() bool { return b.uses(ptt.OnNetwork) }

// withheld says why the log-on keeps a network that the settings have out of use, if it does.
func (b *Board) withheld(network ptt.Network) error {
	switch {
	case b.logon == nil:
	case network == ptt.OnNetwork && b.logon.State == ptt.LoggedOff:
		return fmt.Errorf("%w: the user is logged off; log on again", ptt.ErrWrongState)
	case b.carrier(network) == nil || b.leaving == network || cmp.Or(b.loggedIn, b.seated) != b.seated:
		return fmt.Errorf("%w: %s", ptt.ErrUnavailable, cmp.Or(b.logon.Problem, "the log-on is under way"))
	}
	return nil
}
