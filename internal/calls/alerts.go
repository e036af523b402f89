package calls

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/ptt"
)

// maxAlerts bounds the alerts that are listed; the oldest of another user makes room.
const maxAlerts = 256

// Alerts returns the standing emergency alerts, own and others', oldest first.
func (b *Board) Alerts() []ptt.Alert {
	list := []ptt.Alert{}
	b.loop.Do(func(time.Time) {
		for _, a := range b.alerts.list {
			list = append(list, *a)
		}
	})
	return list
}

// RaiseAlert raises this user's emergency alert in a group, or with "" in the
// one that the settings choose.
func (b *Board) RaiseAlert(group ptt.GroupID) (alert ptt.Alert, err error) {
	b.loop.Do(func(now time.Time) { alert, err = b.alerts.raise(now, group) })
	if err == nil {
		b.saveAlerts()
	}
	return alert, err
}

// CancelAlert cancels an alert.
func (b *Board) CancelAlert(id ptt.AlertID) (err error) {
	b.loop.Do(func(now time.Time) { err = b.alerts.cancel(now, id) })
	if err == nil {
		b.saveAlerts()
	}
	return err
}

// alerts merges the emergency alerts of both networks. It belongs to the loop.
type alerts struct {
	board *Board
	list  []*ptt.Alert
	last  uint64
	// unsent lists the groups in which the server has yet to hear our cancellation.
	unsent []ptt.GroupID
	relay  alertRelay
}

func (as *alerts) find(group ptt.GroupID, user ptt.UserID) *ptt.Alert {
	if i := slices.IndexFunc(as.list, func(a *ptt.Alert) bool { return a.Group == group && a.User == user }); i >= 0 {
		return as.list[i]
	}
	return nil
}

func (as *alerts) raise(now time.Time, group ptt.GroupID) (ptt.Alert, error) {
	b := as.board
	if b.profile.User == "" {
		return ptt.Alert{}, b.withheld(ptt.OnNetwork)
	}
	if group = cmp.Or(group, b.alertGroup()); group == "" {
		return ptt.Alert{}, fmt.Errorf("%w: an alert needs a group; name one, or add one under groups", ptt.ErrInvalid)
	}
	if err := settings.CheckURI(string(group)); err != nil {
		return ptt.Alert{}, fmt.Errorf("%w: group: %w", ptt.ErrInvalid, err)
	}
	if err := cmp.Or(b.requireRunning(), b.profile.Permissions.Require(ptt.AllowAlert)); err != nil {
		return ptt.Alert{}, err
	}
	if a := as.find(group, b.profile.User); a != nil {
		return *a, nil
	}
	if !b.uses(ptt.OnNetwork) && !b.onSidelink(group) {
		return ptt.Alert{}, fmt.Errorf("%w: %s has no multicast address under groups, and the server is not in use", ptt.ErrInvalid, group)
	}
	a := as.add(now, group, b.profile.User)
	if a == nil {
		return ptt.Alert{}, fmt.Errorf("%w: %d alerts of this user stand; cancel some", ptt.ErrLimit, maxAlerts)
	}
	as.unsent = slices.DeleteFunc(as.unsent, func(g ptt.GroupID) bool { return g == group })
	as.send(now, a, ptt.OnNetwork)
	as.send(now, a, ptt.OffNetwork)
	as.publish(*a)
	return *a, nil
}

// add lists an alert, or returns nil if our own alerts fill the list.
func (as *alerts) add(now time.Time, group ptt.GroupID, user ptt.UserID) *ptt.Alert {
	if len(as.list) >= maxAlerts {
		oldest := slices.IndexFunc(as.list, func(a *ptt.Alert) bool { return !a.Own })
		if oldest < 0 {
			return nil
		}
		as.relay.forget(as.list[oldest].Group, as.list[oldest].User)
		as.remove(as.list[oldest])
	}
	as.last++
	a := &ptt.Alert{
		ID: ptt.AlertID("a" + strconv.FormatUint(as.last, 10)), Group: group, User: user,
		Own: user == as.board.profile.User, Active: true, Networks: []ptt.Network{}, RaisedAt: now,
	}
	if a.Own {
		a.Organization = as.board.profile.Organization
	}
	as.list = append(as.list, a)
	return a
}

func (as *alerts) remove(a *ptt.Alert) {
	as.list = slices.DeleteFunc(as.list, func(other *ptt.Alert) bool { return other == a })
	a.Active = false
	as.publish(*a)
}

// send puts our alert on a network, if that network can take it now.
func (as *alerts) send(now time.Time, a *ptt.Alert, network ptt.Network) {
	b := as.board
	possible := b.server.TakesAlerts()
	if network == ptt.OffNetwork {
		possible = b.onSidelink(a.Group)
	}
	if !b.uses(network) || !possible {
		return
	}
	if err := b.carrier(network).RaiseAlert(now, a.Group); err != nil {
		observer{b}.Notice(core.Notice{Network: network, Kind: ptt.NoticeAlertRefused, Group: a.Group, Err: err})
		return
	}
	a.Networks = withNetwork(a.Networks, network, true)
}

// resend brings a network that has just come into use up to date.
func (as *alerts) resend(now time.Time, network ptt.Network) {
	for _, a := range as.list {
		if a.Own {
			as.send(now, a, network)
			as.publish(*a)
		}
	}
	if network == ptt.OnNetwork && len(as.unsent) > 0 {
		as.unsent = slices.DeleteFunc(as.unsent, func(group ptt.GroupID) bool {
			return !errors.Is(as.board.onNet.CancelAlert(now, group, as.board.profile.User), ptt.ErrUnavailable)
		})
		as.board.background.Go(as.board.saveAlerts)
	}
}

func (as *alerts) cancel(now time.Time, id ptt.AlertID) error {
	b := as.board
	i := slices.IndexFunc(as.list, func(a *ptt.Alert) bool { return a.ID == id })
	if i < 0 {
		return fmt.Errorf("%w: there is no alert %q; list the alerts to see their ids", ptt.ErrNotFound, id)
	}
	a := as.list[i]
	if err := cmp.Or(b.requireRunning(), b.profile.Permissions.Require(ptt.AllowCancelAlert)); err != nil {
		return err
	}
	if !a.Own {
		if !slices.Contains(a.Networks, ptt.OnNetwork) {
			return fmt.Errorf("%w: on the sidelink only %s can cancel this alert", ptt.ErrNotPermitted, a.User)
		}
		return b.onNet.CancelAlert(now, a.Group, a.User)
	}
	if slices.Contains(a.Networks, ptt.OffNetwork) {
		if err := b.offNet.CancelAlert(now, a.Group, a.User); err != nil {
			b.log.Warn("the alert's end could not be sent on the sidelink", "group", a.Group, "error", err)
		}
	}
	if b.has(ptt.OnNetwork) && (!b.server.TakesAlerts() || b.onNet.CancelAlert(now, a.Group, a.User) != nil) {
		as.unsent = append(as.unsent[max(len(as.unsent)-maxAlerts+1, 0):], a.Group)
	}
	as.remove(a)
	return nil
}

// changed takes a network's word on an alert.
func (as *alerts) changed(now time.Time, status core.AlertStatus) {
	as.merge(now, status)
	if status.User != as.board.profile.User {
		as.relay.changed(now, status)
	}
}

func (as *alerts) merge(now time.Time, status core.AlertStatus) {
	b := as.board
	a := as.find(status.Group, status.User)
	if a == nil {
		if !status.Raised || status.User == b.profile.User {
			return
		}
		if a = as.add(now, status.Group, status.User); a == nil {
			return
		}
	}
	before := *a
	a.Networks = withNetwork(a.Networks, status.Network, status.Raised)
	switch {
	case status.Raised:
		if status.Acknowledged {
			a.Acknowledged = true
			a.AcknowledgedOn.On = a.AcknowledgedOn.On || status.Network == ptt.OnNetwork
			a.AcknowledgedOn.Off = a.AcknowledgedOn.Off || status.Network == ptt.OffNetwork
		}
		a.Organization = cmp.Or(status.Organization, a.Organization)
		a.Alias = cmp.Or(status.Alias, a.Alias)
		a.Location = cmp.Or(status.Location, a.Location)
	case a.Own && status.Network == ptt.OnNetwork && b.uses(ptt.OnNetwork):
		// The dispatcher has cancelled it, so it ends on the sidelink too.
		if slices.Contains(a.Networks, ptt.OffNetwork) {
			_ = b.offNet.CancelAlert(now, a.Group, a.User) // peers forget it after TFE1 anyway
		}
		as.remove(a)
		b.background.Go(b.saveAlerts)
		return
	case !a.Own && len(a.Networks) == 0:
		as.remove(a)
		return
	}
	if !reflect.DeepEqual(before, *a) {
		as.publish(*a)
	}
}

func (as *alerts) publish(a ptt.Alert) {
	as.board.reviewEmergency()
	as.board.events.Publish(ptt.Event{Type: ptt.EventAlert, Alert: &a})
}

// withNetwork returns a new list, since snapshots share the old one.
func withNetwork(networks []ptt.Network, network ptt.Network, present bool) []ptt.Network {
	list := []ptt.Network{}
	for _, n := range [...]ptt.Network{ptt.OnNetwork, ptt.OffNetwork} {
		if (n == network && present) || (n != network && slices.Contains(networks, n)) {
			list = append(list, n)
		}
	}
	return list
}
