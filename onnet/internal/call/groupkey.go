package call

import (
	"errors"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// Neither REFER, Connect nor a session's SDP says whether a group call is protected. The
// group's settings alone do, and no SDP changes that.

var (
	errSRTPUnasked  = errors.New("it uses SRTP, and is in clear on this device; if its group is protected, set protect for the group")
	errLevelChanged = errors.New("the group's protection was changed under the call; call again")
)

// guard returns nil for a call that no group key protects. Another spelling of the group's
// ID must not put it in clear.
func (s *shared) guard(call party) *srtp.Guard {
	for i := range s.profile.Groups {
		group := &s.profile.Groups[i]
		if group.ProtectVoice && call.kind != ptt.KindPrivate && sipua.SameAddress(string(group.ID), string(call.target)) {
			return s.Member.Guard(s.profile.User, group.ID, group.Level(ptt.OnNetwork))
		}
	}
	return nil
}

// checkGroupKey refuses a call in which the user could not talk.
func (s *shared) checkGroupKey(now time.Time, call party) error { return s.guard(call).Check(now) }

// noteMissed adds the way into a call that is refused for want of its key.
func (s *shared) noteMissed(notice *core.Notice, kind ptt.Kind, ranked ptt.Priority, identity string) {
	if notice.Kind != ptt.NoticeNoGroupKey {
		return
	}
	if namesServer(identity, s.PSI) || namesServer(identity, s.SessionPSI) {
		identity = ""
	}
	notice.Missed = &core.Invitation{Kind: kind, Priority: ranked, Identity: identity}
}

// takesSRTP reports whether an offer of SRTP with no key of its own is in order. A
// session's says nothing of the call.
func (s *shared) takesSRTP(b *bearer, call party) bool {
	return s.guard(call) != nil || b.session != nil && s.profile.UsesGroupKeys(ptt.OnNetwork)
}

// followLevel applies a change of the group's protection. Only a call that has agreed on
// an SDP of its own cannot go on.
func (l *leg) followLevel(now time.Time) {
	guard := l.guard(l.party())
	if guard.Level() == l.status.Guard.Level() {
		return
	}
	if l.is(active) && l.session() == nil {
		l.fail(now, ptt.CauseSecurityFailure, errLevelChanged)
		return
	}
	l.status.Guard, l.status.Protected = guard, guard != nil
	if l.changed(); !l.is(active) {
		return
	}
	talking := l.status.Stream.IsOpen()
	if l.status.Stream.Shut(); l.openStream(now) && talking {
		l.startVoice(now, l.voiceSSRC)
	}
}

func (l *leg) startVoice(now time.Time, ssrc media.SSRC) {
	l.voiceSSRC = ssrc
	l.status.Stream.Open(ssrc)
	l.watchVoice(now)
}
