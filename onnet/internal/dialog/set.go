// Package dialog is an INVITE dialog with its media: its INVITEs in both
// directions, offer and answer, and the session timer. What the dialog is for, a
// pre-established session or an on-demand call, is its User's business.
package dialog

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/plane"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/transport"
)

// Account hears what a dialog finds out about the server.
type Account interface {
	// Heard follows a packet from the server.
	Heard()
	// Probe follows a request that got no answer.
	Probe(now time.Time)
	// Revalidate follows a sign that the server has forgotten us.
	Revalidate(now time.Time)
	// Outside is our address as the registrar saw it, or the zero value without a NAT.
	Outside() netip.Addr
}

// Config is what a Set is handed.
type Config struct {
	Run     *task.Runner
	Report  *report.Reporter
	Sender  *request.Sender
	Claims  *inbound.Claims
	Network transport.Network
	Account Account
	Keying  plane.Keying
	// Message answers a MESSAGE, which means inside a dialog what it does outside.
	Message func(now time.Time, x *inbound.Exchange)
}

// Settings apply from the next dialog or offer on.
type Settings struct {
	SessionExpires time.Duration
	Ports          plane.Ports
}

// Set is one user's open dialogs. It and they are used on the loop.
type Set struct {
	shared shared
	turn   int
}

// shared is what the dialogs of a set have in common.
type shared struct {
	Config
	Settings
	profile *core.Profile
	open    []*Dialog
}

// Init prepares a set in place.
func (s *Set) Init(config Config, settings Settings, profile *core.Profile) {
	s.shared = shared{Config: config, Settings: settings, profile: profile}
}

// SetProfile replaces the codecs and the floor priority of later offers.
func (s *Set) SetProfile(profile *core.Profile) { s.shared.profile = profile }

// Configure replaces the settings.
func (s *Set) Configure(settings Settings) { s.shared.Settings = settings }

// Originate makes a dialog, with its media plane, for an INVITE of ours to psi.
func (s *Set) Originate(psi string, kind Kind, user User) (*Dialog, error) {
	d := &Dialog{shared: &s.shared, user: user, kind: kind, sip: s.shared.Sender.NewDialog(psi, ""), originated: true}
	if err := d.openPlane(); err != nil {
		return nil, err
	}
	d.begin()
	return d, nil
}

// Admit makes an on-demand dialog for an INVITE of the peer's, which may name
// another that it replaces. It has no media until TakeMedia.
func (s *Set) Admit(x *inbound.Exchange, replaces *Dialog, user User) *Dialog {
	d := &Dialog{shared: &s.shared, user: user, kind: OnDemand, sip: x.NewDialog(), replaces: replaces}
	d.begin()
	return d
}

// Named finds the dialog that a Replaces header names (RFC 3891 3), or nil.
func (s *Set) Named(replaces string) *Dialog {
	callID, params := sipua.SplitParams(replaces)
	ours, _ := params.Get("to-tag")
	theirs, _ := params.Get("from-tag")
	for _, d := range s.shared.open {
		if d.sip.CallID() == callID && d.sip.LocalTag() == ours && d.sip.RemoteTag() == theirs {
			return d
		}
	}
	return nil
}

// Receive answers a request that belongs to one of the dialogs, and reports
// whether it does.
func (s *Set) Receive(now time.Time, x *inbound.Exchange) bool {
	for _, d := range s.shared.open {
		if d.sip.Matches(x.Request) {
			d.receive(now, x)
			return true
		}
	}
	return false
}

// Empty reports whether there is no dialog.
func (s *Set) Empty() bool { return len(s.shared.open) == 0 }

// NextToProbe takes the dialogs in turn, and returns nil if none can be probed now.
// Call forgotten if the answer shows that the server has lost it.
func (s *Set) NextToProbe() (inside *sipua.Dialog, forgotten func(now time.Time, err error)) {
	open := s.shared.open
	for range open {
		s.turn = (s.turn + 1) % len(open)
		if d := open[s.turn]; d.mayProbe() {
			return d.sip, d.Forgotten
		}
	}
	return nil, nil
}

// CheckMedia sends an ICE check on the first voice port whose peer answers them, and
// returns when it last did.
func (s *Set) CheckMedia() time.Time {
	for _, d := range s.shared.open {
		if d.Confirmed() && d.plane != nil {
			if answeredAt, asked := d.plane.CheckVoicePath(); asked {
				return answeredAt
			}
		}
	}
	return time.Time{}
}

// Verify closes each dialog that the server turns out to have lost.
func (s *Set) Verify() {
	for _, d := range s.shared.open {
		if d.mayProbe() {
			d.verify()
		}
	}
}

// CloseAll closes every dialog, and returns the BYEs still to send.
func (s *Set) CloseAll(now time.Time, cause ptt.Cause, err error) (byes []request.Farewell) {
	for _, d := range slices.Clone(s.shared.open) {
		if d.Confirmed() {
			byes = append(byes, d.bye())
		}
		d.Close(now, cause, err)
	}
	return byes
}
