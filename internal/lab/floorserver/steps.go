package floorserver

import (
	"math"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Guards.

func (s *Server) receiveOnly(in input) bool { return in.member.ReceiveOnly }
func (s *Server) alone(input) bool          { return len(s.members) < 2 }
func (s *Server) someoneWaits(input) bool   { return len(s.queue) > 0 }
func (s *Server) grantable(in input) bool   { return s.someoneWaits(in) && !s.alone(in) }
func (s *Server) fromTalker(in input) bool  { return in.member == s.talker.member }
func (s *Server) handsOver(in input) bool   { return s.fromTalker(in) && s.someoneWaits(in) }
func (s *Server) preemptive(in input) bool  { return in.outranks(s.talker) }
func (s *Server) trailing(in input) bool    { return in.member == s.last && in.now.Before(s.lastUntil) }

func (r request) outranks(other request) bool {
	mine, theirs := r.member.Urgency, other.member.Urgency
	return mine.Outranks(theirs) || !theirs.Outranks(mine) && r.priority > other.priority
}

// Giving and freeing the floor.

func (s *Server) grant(in input) {
	s.endBurst(in.now)
	s.talker = in.request
	s.sequence++
	s.confirmGrant(in)
	s.tellOthers()
	s.timers.Start(t1, in.now, endOfMedia)
}

func (s *Server) confirmGrant(in input) {
	left := s.config.TalkLimit
	if s.timers.Running(t2) {
		left = s.timers.Deadline(t2).Sub(in.now)
	}
	seconds := mbcp.Duration(min(max(left/time.Second, 1), math.MaxUint16))
	s.send(s.talker.member, mbcp.FloorGranted,
		seconds, mbcp.SSRC(s.talker.member.SSRC), mbcp.FloorPriority(s.talker.priority), s.indicator(s.talker.member))
}

// grantNext repeats its grant, since a queued member no longer repeats its request.
func (s *Server) grantNext(in input) {
	next := s.queue[0]
	s.dequeue(next.member)
	s.grant(input{in.now, next})
	s.sends = 1
	s.timers.Start(t20, in.now, repeatAfter)
}

func (s *Server) repeatGrant(in input) {
	s.confirmGrant(in)
	if s.sends++; s.sends < maxSends {
		s.timers.Start(t20, in.now, repeatAfter)
	}
}

func (s *Server) free(in input) {
	s.endBurst(in.now)
	s.sequence++
	s.sends = 0
	s.repeatIdle(in)
	s.timers.Start(t4, in.now, s.config.HangTime)
}

func (s *Server) repeatIdle(in input) {
	s.tellOthers()
	if s.sends++; s.sends < maxSends {
		s.timers.Start(t7, in.now, repeatAfter)
	}
}

func (s *Server) endBurst(now time.Time) {
	s.timers.StopAll()
	if m := s.talker.member; m != nil {
		s.last, s.lastUntil, m.mutedUntil = m, now.Add(drain), now.Add(drain)
	}
	s.talker = request{}
}

func (s *Server) reportInactivity(input) { s.inactive = true }

// Requests made while the call starts.

func (s *Server) hold(in input) { s.enqueue(in.request) }

func (s *Server) grantHeld(in input) {
	held := s.queue
	s.queue = nil
	s.grant(input{in.now, held[0]})
	// The losers must have their answer before the Floor Taken, which would end their wait.
	news := slices.Clone(s.out[1:])
	s.out = s.out[:1]
	for _, r := range held[1:] {
		s.queueOrDeny(input{in.now, r})
	}
	s.out = append(s.out, news...)
}

func (s *Server) denyHeld(in input) {
	for _, r := range s.queue {
		s.deny(r.member, mbcp.DenyOnlyOneParticipant)
	}
	s.queue = nil
	s.free(in)
}

// Taking the floor away.

func (s *Server) preempt(in input) {
	s.revoke(in, mbcp.RevokePreempted)
	s.queueOrDeny(in)
}

func (s *Server) revokeLongBurst(in input) { s.revoke(in, mbcp.RevokeBurstTooLong) }

func (s *Server) revoke(in input, cause uint16) {
	s.revoked = cause
	s.timers.StopAll()
	s.timers.Start(t3, in.now, revokeGrace)
	s.repeatRevoke(in)
}

func (s *Server) repeatRevoke(in input) {
	s.send(s.talker.member, mbcp.FloorRevoke, mbcp.RejectCause{Code: s.revoked}, s.indicator(s.talker.member))
	s.timers.Start(t8, in.now, repeatAfter)
}

// Voice.

func (s *Server) forward(input) { s.relayed = true }

func (s *Server) hearTalker(in input) {
	s.forward(in)
	s.timers.Start(t1, in.now, endOfMedia)
	if !s.timers.Running(t2) {
		s.timers.Stop(t20)
		s.timers.Start(t2, in.now, s.config.TalkLimit)
	}
}

func (s *Server) refuseMedia(in input) {
	if m := in.member; !in.now.Before(m.mutedUntil) {
		m.mutedUntil = in.now.Add(repeatAfter)
		s.send(m, mbcp.FloorRevoke, mbcp.RejectCause{Code: mbcp.RevokeNoPermission}, s.indicator(m))
	}
}

// The queue.

func (s *Server) queueOrDeny(in input) {
	m := in.member
	if !m.Queueing && !s.preemptive(in) {
		s.deny(m, mbcp.DenyAnotherHasPermission)
		return
	}
	if s.enqueue(in.request); m.Queueing && s.position(m) >= 0 {
		s.tellPosition(in)
	}
}

// enqueue keeps the queue by falling priority, and by arrival within one. A
// repeated request keeps its place; the last of a full queue loses its own.
func (s *Server) enqueue(r request) {
	at := slices.IndexFunc(s.queue, r.outranks)
	if was := s.position(r.member); was >= 0 {
		if at < 0 || at > was {
			return
		}
		s.dequeue(r.member)
	}
	if at < 0 {
		at = len(s.queue)
	}
	if s.queue = slices.Insert(s.queue, at, r); len(s.queue) > MaxQueue {
		s.deny(s.queue[MaxQueue].member, mbcp.DenyQueueFull)
		s.queue = s.queue[:MaxQueue]
	}
}

func (s *Server) position(m *Member) int {
	return slices.IndexFunc(s.queue, func(r request) bool { return r.member == m })
}

func (s *Server) dequeue(m *Member) {
	if i := s.position(m); i >= 0 {
		s.queue = slices.Delete(s.queue, i, i+1)
	}
}

// withdraw answers with the floor's state, which is what stops the member's T100.
func (s *Server) withdraw(in input) {
	s.dequeue(in.member)
	s.tellState(in)
}

// Messages.

func (s *Server) denyAlone(in input)       { s.deny(in.member, mbcp.DenyOnlyOneParticipant) }
func (s *Server) denyReceiveOnly(in input) { s.deny(in.member, mbcp.DenyReceiveOnly) }

func (s *Server) deny(m *Member, cause uint16) {
	s.send(m, mbcp.FloorDeny, mbcp.RejectCause{Code: cause}, s.indicator(m))
}

func (s *Server) tellPosition(in input) {
	info := mbcp.QueueInfo{Position: mbcp.NotQueued}
	if i := s.position(in.member); i >= 0 {
		info = mbcp.QueueInfo{Position: uint8(i + 1), Priority: s.queue[i].priority}
	}
	s.send(in.member, mbcp.FloorQueuePositionInfo, info, s.indicator(in.member))
}

func (s *Server) tellOthers() {
	for _, m := range s.members {
		if m.present && m != s.talker.member {
			s.tellState(input{request: request{member: m}})
		}
	}
}

func (s *Server) tellState(in input) {
	m, talker := in.member, s.talker.member
	if talker == nil {
		s.send(m, mbcp.FloorIdle, s.sequence, s.indicator(m))
		return
	}
	fields := []mbcp.Field{mbcp.GrantedParty(talker.User), mbcp.PermissionToRequest(!m.ReceiveOnly), s.sequence, s.indicator(m), mbcp.SSRC(talker.SSRC)}
	if talker.Alias != "" {
		fields = append(fields, mbcp.FunctionalAlias(talker.Alias))
	}
	s.send(m, mbcp.FloorTaken, fields...)
}

func (s *Server) indicator(to *Member) (flags mbcp.FloorIndicator) {
	switch s.Priority {
	case ptt.PriorityEmergency:
		flags = mbcp.EmergencyCall
	case ptt.PriorityImminentPeril:
		flags = mbcp.ImminentPerilCall
	}
	if s.config.Broadcast {
		flags |= mbcp.BroadcastCall
	}
	if flags == 0 {
		flags = mbcp.NormalCall
	}
	if to.Queueing {
		flags |= mbcp.QueueingSupported
	}
	return flags
}

func (s *Server) send(to *Member, kind mbcp.Type, fields ...mbcp.Field) {
	s.out = append(s.out, Send{to, mbcp.Message{Type: kind, Fields: fields}})
}
