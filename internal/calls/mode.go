package calls

import (
	"cmp"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

func (b *Board) carrier(network ptt.Network) core.Carrier {
	if network == ptt.OnNetwork {
		return b.onNet
	}
	return b.offNet
}

// has reports whether the settings have a network, be it open yet or not.
func (b *Board) has(network ptt.Network) bool {
	return b.carrier(network) != nil || network == ptt.OnNetwork && b.awaited.On || network == ptt.OffNetwork && b.awaited.Off
}

// uses reports whether the client takes part in a network now.
func (b *Board) uses(network ptt.Network) bool { return b.enabled[network] }

// onSidelink reports whether a group can be called without the server.
func (b *Board) onSidelink(id ptt.GroupID) bool {
	group, ok := b.profile.Group(id)
	return ok && group.Multicast.IsValid()
}

func (b *Board) requireRunning() error {
	switch {
	case b.closed:
		return ErrClosed
	case !b.started:
		return fmt.Errorf("%w: the client is not started; call Start first", ptt.ErrUnavailable)
	}
	return nil
}

// requireNetwork says why a network is not in use, if it is not.
func (b *Board) requireNetwork(network ptt.Network) error {
	if err := b.requireRunning(); err != nil {
		return err
	}
	section, excluding := "onnet", ptt.ModeOffNetwork
	if network == ptt.OffNetwork {
		section, excluding = "offnet", ptt.ModeOnNetwork
	}
	switch {
	case !b.has(network):
		return fmt.Errorf("%w: the settings have no %s section; add one, or use the other network", ptt.ErrWrongState, section)
	case b.mode == excluding:
		return fmt.Errorf("%w: the mode is %s; change it to auto, or use the other network", ptt.ErrWrongState, b.mode)
	case network == ptt.OffNetwork:
		return cmp.Or(b.withheld(network), b.profile.Permissions.Require(ptt.AllowOffNetwork))
	}
	return b.withheld(network)
}

// applyMode has each network take part exactly if the settings say so.
func (b *Board) applyMode(now time.Time) {
	// The sidelink comes first, so that it is there for calls that lose the server.
	for _, network := range [...]ptt.Network{ptt.OffNetwork, ptt.OnNetwork} {
		use := b.requireNetwork(network) == nil
		if use == b.enabled[network] {
			continue
		}
		b.enabled[network] = use
		b.carrier(network).SetEnabled(now, use)
		if use && network == ptt.OffNetwork {
			b.alerts.resend(now, ptt.OffNetwork)
		}
	}
	b.loop.Later(func(now time.Time) {
		b.alerts.relay.review(now)
		b.refreshCalls(now)
		b.reviewSelection()
		b.publishStatus()
	})
}

// OnServer runs an action on the loop, if the server's network is in use.
func (b *Board) OnServer(action func(now time.Time) error) (err error) {
	b.loop.Do(func(now time.Time) {
		if err = b.requireNetwork(ptt.OnNetwork); err == nil {
			err = action(now)
		}
	})
	return err
}
