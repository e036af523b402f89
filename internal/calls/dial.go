package calls

import (
	"cmp"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/ptt"
)

// Dial starts a call, or joins the one that runs in the group, and returns at
// once.
func (b *Board) Dial(request ptt.CallRequest) (snapshot ptt.Call, err error) {
	started := time.Now()
	request.Priority = cmp.Or(request.Priority, ptt.PriorityNormal)
	var profile *core.Profile
	b.loop.Do(func(time.Time) { profile, request = b.profile, b.address(request) })
	if err := checkRequest(request, profile); err != nil {
		return ptt.Call{}, err
	}
	var key *core.CallKey
	if request.Kind == ptt.KindPrivate {
		if key, err = b.keys.Seal(profile.Protection, ptt.UserID(request.Target)); err != nil {
			return ptt.Call{}, err
		}
	}
	b.loop.Do(func(now time.Time) {
		k := b.groupCall(request.Kind, request.Target)
		if k != nil && (k.reach != nil || request.Network == "" || request.Network == k.voice) {
			err = k.rejoin(now, request)
		} else if k, err = b.place(now, request, key, ptt.PressOptions{Lease: ptt.DefaultLease}); err == nil && k.shown.State == "" {
			k.shown.StartedAt = started // set-up time includes sealing the key
		}
		if err == nil {
			k.refresh(now)
			snapshot = k.shown
		}
	})
	return snapshot, err
}

// place presses with those options if the request is to talk.
func (b *Board) place(now time.Time, request ptt.CallRequest, key *core.CallKey, press ptt.PressOptions) (*call, error) {
	network, err := b.chooseNetwork(request)
	if err != nil {
		return nil, err
	}
	part, err := b.placeLeg(now, network, core.CallRequest{
		Kind: request.Kind, Target: request.Target, Priority: request.Priority,
		Commencement: request.Commencement, Talk: request.Talk,
		NoFloorControl: request.NoFloorControl, Key: key, HolderKey: b.holderKey(request, key != nil),
	})
	if err != nil {
		return nil, err
	}
	if joined := b.legs[part]; joined != nil {
		return joined.call, joined.call.rejoin(now, request)
	}
	k := b.newCall(now, part.Status())
	k.shown.Kind, k.shown.Incoming = request.Kind, false
	k.waitedOnUser = request.Commencement == ptt.Manual
	k.established, k.pinned = true, request.Network == ptt.OffNetwork
	k.chosen, k.own = request.Priority, request.Priority
	k.attach(now, part).read(now)
	if request.Talk {
		_ = k.pressPTT(now, press) // the leg has taken this press already
	} else {
		k.engage(now)
	}
	return k, nil
}

func (b *Board) placeLeg(now time.Time, network ptt.Network, request core.CallRequest) (core.Leg, error) {
	if network == ptt.OnNetwork {
		return b.onNet.Place(now, request)
	}
	if request.Kind == ptt.KindChat {
		request.Kind = ptt.KindGroup
	}
	return b.offNet.Place(now, request)
}

func (b *Board) chooseNetwork(request ptt.CallRequest) (ptt.Network, error) {
	network := request.Network
	if request.ToAlias {
		return ptt.OnNetwork, b.requireAliasCall()
	}
	if network == "" {
		network = ptt.OnNetwork
		sidelinkServes := b.uses(ptt.OffNetwork) && request.Commencement != ptt.Forced &&
			(request.Kind == ptt.KindPrivate || b.onSidelink(ptt.GroupID(request.Target)))
		// With neither in use, the one that the log-on withholds gives the reason.
		explains := !b.uses(ptt.OffNetwork) && b.mode != ptt.ModeOffNetwork && b.has(ptt.OnNetwork) && b.withheld(ptt.OnNetwork) != nil
		if (!b.uses(ptt.OnNetwork) && !explains) || (sidelinkServes && !b.server.Ready) {
			network = ptt.OffNetwork
		}
	}
	return network, b.requireNetwork(network)
}

// rejoin applies a request to the call that it would have started.
func (k *call) rejoin(now time.Time, request ptt.CallRequest) error {
	if k.shown.State == ptt.Ringing {
		if err := k.accept(now); err != nil {
			return err
		}
		if k.refresh(now); k.shown.State == ptt.Ended {
			return nil // its snapshot gives the cause
		}
	}
	if request.Priority.Outranks(k.shown.Priority) {
		if err := k.setPriority(now, request.Priority); err != nil {
			return err
		}
	}
	if request.Talk {
		return k.pressPTT(now, ptt.PressOptions{Lease: ptt.DefaultLease})
	}
	if request.Network != ptt.OffNetwork {
		k.engage(now)
	}
	return nil
}

func checkRequest(r ptt.CallRequest, profile *core.Profile) error {
	invalid := func(format string, args ...any) error {
		return fmt.Errorf("%w: %s", ptt.ErrInvalid, fmt.Sprintf(format, args...))
	}
	private := r.Kind == ptt.KindPrivate
	switch {
	case !private && !isGroupCall(r.Kind) && r.Kind != ptt.KindBroadcast:
		return invalid("kind is %q; use group, chat, broadcast or private", r.Kind)
	case r.Commencement != "" && r.Commencement != ptt.Automatic && r.Commencement != ptt.Manual && r.Commencement != ptt.Forced:
		return invalid("commencement is %q; use automatic, manual or forced", r.Commencement)
	case !private && (r.NoFloorControl || r.Commencement == ptt.Forced):
		return invalid("forced commencement and no_floor_control apply only to private calls; leave them out")
	case private && ptt.UserID(r.Target) == profile.User:
		return invalid("target is this user; name someone else")
	}
	if err := settings.CheckURI(string(r.Target)); err != nil {
		return invalid("target: %v", err)
	}
	if err := cmp.Or(checkNetwork(r.Network), checkAliasCall(r)); err != nil {
		return err
	}
	if err := checkPriority(r.Kind, r.Priority); err != nil {
		return err
	}
	if private && !r.ToAlias && !profile.Callees.Admits(ptt.UserID(r.Target), r.Priority) {
		return fmt.Errorf("%w: %s is not in private_calls.only_to", ptt.ErrNotPermitted, r.Target)
	}
	return permitCall(profile.Permissions, r)
}

func checkNetwork(network ptt.Network) error {
	if network != "" && network != ptt.OnNetwork && network != ptt.OffNetwork {
		return fmt.Errorf("%w: network is %q; use on or off, or leave it out", ptt.ErrInvalid, network)
	}
	return nil
}

func checkPriority(kind ptt.Kind, priority ptt.Priority) error {
	switch {
	case priority != ptt.PriorityNormal && priority != ptt.PriorityImminentPeril && priority != ptt.PriorityEmergency:
		return fmt.Errorf("%w: priority is %q; use normal, imminent-peril or emergency", ptt.ErrInvalid, priority)
	case priority == ptt.PriorityImminentPeril && kind == ptt.KindPrivate:
		return fmt.Errorf("%w: a private call has no imminent peril; use emergency", ptt.ErrInvalid)
	}
	return nil
}
