package call

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// protectsFloor reports whether the settings put a call's floor control under the
// client-server key. Nothing that is received has a say.
func (s *shared) protectsFloor(call party) bool {
	switch {
	case s.ProtectFloor || call.kind == "":
		return s.ProtectFloor
	case call.kind == ptt.KindPrivate:
		return s.ProtectPrivateFloor
	}
	if group, known := s.profile.Group(ptt.GroupID(call.target)); known {
		return group.ProtectFloor
	}
	return slices.ContainsFunc(s.profile.Groups, func(g core.Group) bool {
		return g.ProtectFloor && sipua.SameAddress(string(g.ID), string(call.target))
	})
}

// checkFloorKey refuses a call whose floor control could be neither sent nor read.
func (s *shared) checkFloorKey(now time.Time, call party) error {
	if !s.protectsFloor(call) {
		return nil
	}
	if err := s.Account.LacksKey(now); err != nil {
		return fmt.Errorf("%w: %w", ptt.ErrUnavailable, err)
	}
	return nil
}

// Keyless follows each input while no client-server key is held. It ends the calls that have
// come to need one, unless one is on its way, since nobody could get the floor in them.
func (c *Calls) Keyless(now time.Time) {
	for _, l := range slices.Clone(c.legs) {
		if err := l.checkFloorKey(now, l.party()); err != nil && l.is(active) {
			l.fail(now, ptt.CauseSecurityFailure, err)
		}
	}
}

func (u *user) Protects(message mbcp.Message) bool {
	switch s, l := u.session, u.leg; {
	case l != nil && l.protectsFloor(l.party()):
		return true
	case s == nil:
		return false
	case message.Type == mbcp.Connect && s.protectsFloor(partyOf(message)):
		return true
	default:
		return s.protectsFloor(s.call.party)
	}
}
