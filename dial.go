package mcptt

import (
	"cmp"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/settings"
)

// CallRequest asks for a call. Only Kind and Target are required.
type CallRequest struct {
	Kind   Kind   `json:"kind"`
	Target Target `json:"target"`
	// Network is where the call starts; by default the server's, while it answers.
	// A call asked for on the sidelink stays there.
	Network  Network  `json:"network,omitempty"`
	Priority Priority `json:"priority,omitempty"`
	// Commencement applies to a private call.
	Commencement Commencement `json:"commencement,omitempty"`
	// Talk presses PTT with the call, for DefaultLease.
	Talk bool `json:"talk,omitempty"`
	// NoFloorControl lets both ends of a private call talk at once.
	NoFloorControl bool `json:"no_floor_control,omitempty"`
}

// Dial starts a call, or joins the one that runs in the group, and returns at
// once. The rest comes as events: a call that fails ends with a Cause.
//
// If this client is already in the group's call, Dial applies the request's
// priority and Talk to that call, and returns it.
func (c *Client) Dial(request CallRequest) (snapshot Call, err error) {
	started := time.Now()
	request.Priority = cmp.Or(request.Priority, PriorityNormal)
	var profile *core.Profile
	c.loop.Do(func(time.Time) { profile = c.profile })
	if err := request.check(profile); err != nil {
		return Call{}, err
	}
	var key *core.CallKey
	if request.Kind == KindPrivate {
		if key, err = c.keys.seal(profile.Protection, UserID(request.Target)); err != nil {
			return Call{}, err
		}
	}
	c.loop.Do(func(now time.Time) {
		k := c.groupCall(request.Kind, request.Target)
		if k != nil && (k.continuity != nil || request.Network == "" || request.Network == k.voice) {
			err = k.rejoin(now, request)
		} else if k, err = c.place(now, request, key); err == nil && k.shown.State == "" {
			k.shown.StartedAt = started // set-up time includes sealing the key
		}
		if err == nil {
			k.refresh(now)
			snapshot = k.shown
		}
	})
	return snapshot, err
}

func (c *Client) place(now time.Time, request CallRequest, key *core.CallKey) (*call, error) {
	network, err := c.chooseNetwork(request)
	if err != nil {
		return nil, err
	}
	part, err := c.placeLeg(now, network, core.CallRequest{
		Kind: request.Kind, Target: request.Target, Priority: request.Priority,
		Commencement: request.Commencement, Talk: request.Talk,
		NoFloorControl: request.NoFloorControl, Key: key,
	})
	if err != nil {
		return nil, err
	}
	if joined := c.legs[part]; joined != nil {
		return joined.call, joined.call.rejoin(now, request)
	}
	k := c.newCall(now, part.Status())
	k.shown.Kind, k.shown.Incoming = request.Kind, false
	k.waitedOnUser = request.Commencement == Manual
	k.attach(part)
	if k.continuity != nil {
		k.continuity.dialled(request)
	}
	if request.Talk {
		k.beginPress(now, DefaultLease)
	}
	return k, nil
}

func (c *Client) placeLeg(now time.Time, network Network, request core.CallRequest) (core.Leg, error) {
	if network == OnNetwork {
		return c.onNet.Place(now, request)
	}
	if request.Kind == KindChat {
		request.Kind = KindGroup
	}
	return c.offNet.Place(now, request)
}

func (c *Client) chooseNetwork(request CallRequest) (Network, error) {
	network := request.Network
	if network == "" {
		network = OnNetwork
		sidelinkServes := c.uses(OffNetwork) && request.Commencement != Forced &&
			(request.Kind == KindPrivate || c.onSidelink(GroupID(request.Target)))
		if !c.uses(OnNetwork) || (sidelinkServes && !c.server.status.Ready) {
			network = OffNetwork
		}
	}
	return network, c.requireNetwork(network)
}

// rejoin applies a request to the call that it would have started.
func (k *call) rejoin(now time.Time, request CallRequest) error {
	if l := k.carrying(); l.is(Ringing) {
		if err := l.Accept(now); err != nil {
			return err
		}
		if k.refresh(now); k.shown.State == Ended {
			return nil // its snapshot gives the cause
		}
	}
	if request.Priority.Outranks(k.shown.Priority) {
		if err := k.setPriority(now, request.Priority); err != nil {
			return err
		}
	}
	if request.Talk {
		return k.pressPTT(now, PressOptions{Lease: DefaultLease})
	}
	return nil
}

func (r CallRequest) check(profile *core.Profile) error {
	invalid := func(format string, args ...any) error {
		return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
	}
	private := r.Kind == KindPrivate
	switch {
	case !private && !isGroupCall(r.Kind) && r.Kind != KindBroadcast:
		return invalid("kind is %q; use group, chat, broadcast or private", r.Kind)
	case r.Commencement != "" && r.Commencement != Automatic && r.Commencement != Manual && r.Commencement != Forced:
		return invalid("commencement is %q; use automatic, manual or forced", r.Commencement)
	case !private && (r.NoFloorControl || r.Commencement == Forced):
		return invalid("forced commencement and no_floor_control apply only to private calls; leave them out")
	case private && UserID(r.Target) == profile.User:
		return invalid("target is this user; name someone else")
	}
	if err := settings.CheckURI(string(r.Target)); err != nil {
		return invalid("target: %v", err)
	}
	if err := checkNetwork(r.Network); err != nil {
		return err
	}
	if err := checkPriority(r.Kind, r.Priority); err != nil {
		return err
	}
	return permitCall(profile.Permissions, r)
}

func checkNetwork(network Network) error {
	if network != "" && network != OnNetwork && network != OffNetwork {
		return fmt.Errorf("%w: network is %q; use on or off, or leave it out", ErrInvalid, network)
	}
	return nil
}

func checkPriority(kind Kind, priority Priority) error {
	switch {
	case priority != PriorityNormal && priority != PriorityImminentPeril && priority != PriorityEmergency:
		return fmt.Errorf("%w: priority is %q; use normal, imminent-peril or emergency", ErrInvalid, priority)
	case priority == PriorityImminentPeril && kind == KindPrivate:
		return fmt.Errorf("%w: a private call has no imminent peril; use emergency", ErrInvalid)
	}
	return nil
}
