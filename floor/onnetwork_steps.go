package floor

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Guards.

func (p *OnNetwork) hasRoom(input) bool             { return !p.ended && len(p.early) < maxEarly }
func (p *OnNetwork) requestedImplicitly(input) bool { return p.setup.ImplicitRequest }
func (p *OnNetwork) trailsBurst(input) bool         { return p.now.Before(p.tailEnds) }
func (p *OnNetwork) belowC100(input) bool           { return p.below(ptt.C100) }
func (p *OnNetwork) belowC101(input) bool           { return p.below(ptt.C101) }
func (p *OnNetwork) belowC104(input) bool           { return p.below(ptt.C104) }
func (p *OnNetwork) mayBeQueued(input) bool         { return p.setup.Queueing }
func (p *OnNetwork) hasNoGrant(input) bool          { return !p.timers.Running(ptt.T132) }
func (p *OnNetwork) sharesFloor(input) bool         { return p.overriding || p.overridden || p.multiTalker }
func (p *OnNetwork) addsTalker(in input) bool       { return flagged(in, mbcp.DualFloor|mbcp.MultiTalker) }

// mayPreempt is true of any raised request: only the server knows which
// priorities pre-empt, and it answers either way.
func (p *OnNetwork) mayPreempt(input) bool {
	return p.floorPriority() > 0 || p.config.Priority.Outranks(ptt.PriorityNormal)
}

func (p *OnNetwork) endsDualFloor(in input) bool {
	return p.overriding || (p.overridden && flagged(in, mbcp.DualFloor))
}

func (p *OnNetwork) stillListsUs(in input) bool {
	return slices.Contains(field[mbcp.GrantedUsers](in), string(p.config.User))
}

func (p *OnNetwork) namesUs(in input) bool {
	return ptt.UserID(field[mbcp.UserID](in)) == p.config.User || uint32(field[mbcp.SSRC](in)) == p.mediaSSRC
}

func (p *OnNetwork) cancelsOurs(in input) bool {
	return field[mbcp.QueuePurpose](in) == mbcp.CancelNotification
}

func (p *OnNetwork) answersCancel(in input) bool {
	return field[mbcp.QueuePurpose](in) == mbcp.CancelResult && p.timers.Running(ptt.T134)
}

// Listening.

func (p *OnNetwork) store(in input)  { p.early = append(p.early, in) }
func (p *OnNetwork) hearVoice(input) { p.timers.Start(ptt.T103, p.now, p.t103) }

func (p *OnNetwork) noteIdle(in input) {
	p.stopRepeating(in)
	p.forgetTalkers(in)
	p.tailEnds = p.now.Add(voiceTail)
}

func (p *OnNetwork) noteTalker(in input) {
	permitted, said := mbcp.Get[mbcp.PermissionToRequest](in)
	p.forbidden = said && !bool(permitted)
	p.tailEnds, p.talkers, p.alone = time.Time{}, p.talkers[:0], false
	latest := talker{ptt.UserID(field[mbcp.GrantedParty](in)), ptt.AliasID(field[mbcp.FunctionalAlias](in))}
	users, aliases := field[mbcp.GrantedUsers](in), field[mbcp.FunctionalAliases](in)
	for i, user := range users {
		listed := talker{user: ptt.UserID(user)}
		if len(aliases) == len(users) { // or else nothing says whose each is
			listed.alias = ptt.AliasID(aliases[i])
		}
		if listed.user == latest.user {
			latest.alias = cmp.Or(latest.alias, listed.alias)
		} else if listed.user != p.config.User {
			p.talkers = append(p.talkers, listed)
		}
	}
	if latest.user != "" {
		p.talkers = append(p.talkers, latest)
	}
	p.hearVoice(in)
}

func (p *OnNetwork) removeTalker(in input) {
	i := slices.IndexFunc(p.talkers, func(t talker) bool { return t.user == ptt.UserID(field[mbcp.UserID](in)) })
	if i < 0 {
		return
	}
	if p.talkers = slices.Delete(p.talkers, i, i+1); len(p.talkers) == 0 {
		p.forgetTalkers(in)
	}
}

// forgetTalkers also lifts a ban on requests, in case the Floor Idle was lost.
func (p *OnNetwork) forgetTalkers(input) {
	p.timers.Stop(ptt.T103)
	p.talkers, p.forbidden = p.talkers[:0], false
}

// Asking.

func (p *OnNetwork) floorPriority() mbcp.FloorPriority {
	return mbcp.FloorPriority(min(p.config.FloorPriority, p.setup.MaxFloorPriority))
}

func (p *OnNetwork) awaitAnswer(input) {
	p.sent = 0
	p.countSend(ptt.T101)
	p.hurryAfter(p.roundTrip()) // the request went with the set-up, and the grant may have been lost
}

func (p *OnNetwork) request(in input) {
	p.sent = 0
	p.repeatRequest(in)
	p.hurryAfter(p.quickTime() / quickRepeats)
}

func (p *OnNetwork) repeatRequest(input) {
	p.sendRequest()
	p.countSend(ptt.T101)
}

func (p *OnNetwork) sendRequest() {
	var fields []mbcp.Field
	if priority := p.floorPriority(); priority > 0 {
		fields = append(fields, priority)
	}
	fields = append(fields, p.indicator())
	if p.config.Alias != nil && p.config.Alias() != "" {
		fields = append(fields, mbcp.FunctionalAlias(p.config.Alias()))
	}
	if p.config.Location != nil {
		var location mbcp.Location
		if at, known := p.config.Location(); known {
			location = mbcp.LocationAt(at.Latitude, at.Longitude)
		}
		fields = append(fields, location)
	}
	p.send(mbcp.FloorRequest, fields...)
}

// stopRepeating stops the timers of whichever exchange was under way.
func (p *OnNetwork) stopRepeating(input) {
	p.timers.Stop(ptt.T100, ptt.T101, ptt.T104, ptt.T132, talkLimit, hurry)
}

func (p *OnNetwork) giveUpRequest(in input) {
	p.stopRepeating(in)
	p.endPress(ptt.OutcomeTimedOut, "the server did not answer the request")
}

func (p *OnNetwork) noteDenial(in input) {
	p.stopRepeating(in)
	p.alone = field[mbcp.RejectCause](in).Code == mbcp.DenyOnlyOneParticipant
	p.endPress(ptt.OutcomeDenied, rejection(in))
}

func (p *OnNetwork) loseToTalker(in input) {
	p.yieldToTalker(in)
	p.endPress(ptt.OutcomeDenied, mbcp.RejectCause{Code: mbcp.DenyAnotherHasPermission}.Meaning(mbcp.FloorDeny))
}

// Talking.

func (p *OnNetwork) takeFloor(in input) {
	p.stopRepeating(in)
	p.forgetTalkers(in)
	p.adoptSSRC(in)
	p.alone, p.grantedAt = false, p.now
	p.overriding, p.overridden = flagged(in, mbcp.DualFloor), false
	p.multiTalker = flagged(in, mbcp.MultiTalker)
	p.releaseFlags = field[mbcp.FloorIndicator](in) & mbcp.DualFloor
	p.limitTalk(cmp.Or(grantedTime(in), p.config.Timers.Value(ptt.T206)+p.config.Timers.Value(ptt.T207)))
}

// renewGrant also takes the Duration, which a grant in the SDP answer lacks.
func (p *OnNetwork) renewGrant(in input) {
	p.adoptSSRC(in)
	if limit := grantedTime(in); limit > 0 {
		p.limitTalk(limit)
	}
}

func grantedTime(in input) time.Duration {
	return time.Duration(field[mbcp.Duration](in)) * time.Second
}

// limitTalk leaves T207 for the server's Floor Revoke, which is due at the limit.
func (p *OnNetwork) limitTalk(limit time.Duration) {
	p.timers.Start(talkLimit, p.now, limit+p.config.Timers.Value(ptt.T207))
}

func (p *OnNetwork) adoptSSRC(in input) {
	if ssrc := field[mbcp.SSRC](in); ssrc != 0 {
		p.mediaSSRC = uint32(ssrc)
	}
}

func (p *OnNetwork) shareFloor(in input) {
	p.noteTalker(in)
	p.overridden = p.overridden || flagged(in, mbcp.DualFloor)
	p.multiTalker = p.multiTalker || flagged(in, mbcp.MultiTalker)
}

func (p *OnNetwork) endDualFloor(in input) {
	p.overriding, p.overridden = false, false
	p.forgetTalkers(in)
}

func (p *OnNetwork) obeyRevoke(in input) {
	outcome := ptt.OutcomeRevoked
	p.alone = field[mbcp.RejectCause](in).Code == mbcp.RevokeOnlyOneClient
	if field[mbcp.RejectCause](in).Code == mbcp.RevokePreempted {
		outcome = ptt.OutcomePreempted
	}
	p.releaseFlags = field[mbcp.FloorIndicator](in) & mbcp.DualFloor
	p.release(in)
	p.endPress(outcome, rejection(in))
}

func (p *OnNetwork) stopAtLimit(in input) {
	p.release(in)
	p.endPress(ptt.OutcomeRevoked, reasonTalkLimit)
}

// Releasing.

func (p *OnNetwork) release(in input) {
	if !p.hasPermission() && in.Type != mbcp.FloorRevoke {
		p.releaseFlags = 0
	}
	p.stopRepeating(in)
	p.sent = 0
	p.repeatRelease(in)
	p.hurryAfter(p.roundTrip() + minRepeatGap)
}

func (p *OnNetwork) repeatRelease(input) {
	p.send(mbcp.FloorRelease, p.indicator()|p.releaseFlags)
	p.countSend(ptt.T100)
}

func (p *OnNetwork) yieldToTalker(in input) {
	p.stopRepeating(in)
	p.noteTalker(in)
}

func (p *OnNetwork) endBroadcast(in input) {
	p.stopTimers(in)
	p.pressed = false
	p.emit(Effect{Kind: BroadcastOver})
}

func (p *OnNetwork) stopTimers(input) { p.timers.StopAll() }

// Queueing.

func (p *OnNetwork) enterQueue(in input) {
	p.stopRepeating(in)
	p.notePosition(in)
	p.report(ptt.OutcomeQueued, "")
}

func (p *OnNetwork) updatePosition(in input) {
	p.timers.Stop(ptt.T104)
	p.notePosition(in)
}

func (p *OnNetwork) askPosition(in input) {
	p.sent = 0
	p.repeatPositionRequest(in)
}

func (p *OnNetwork) repeatPositionRequest(input) {
	p.send(mbcp.FloorQueuePositionRequest)
	p.countSend(ptt.T104)
}

func (p *OnNetwork) giveUpQueue(in input) {
	p.release(in)
	p.endPress(ptt.OutcomeTimedOut, reasonNoPosition)
}

func (p *OnNetwork) leaveQueue(in input) {
	p.stopRepeating(in)
	p.endPress(ptt.OutcomeDenied, reasonNotQueued)
}

func (p *OnNetwork) leaveIdleQueue(in input) {
	p.noteIdle(in)
	p.leaveQueue(in)
}

func (p *OnNetwork) holdGrant(in input) {
	p.timers.Stop(ptt.T104)
	p.forgetTalkers(in)
	p.grant = in
	p.offerGrant(ptt.T132)
}

func (p *OnNetwork) takeHeldGrant(input) { p.takeFloor(p.grant) }

func (p *OnNetwork) forfeitGrant(input) {
	p.send(mbcp.FloorRelease, p.indicator())
	p.endPress(ptt.OutcomeTimedOut, reasonGrantUnused)
}

// Requests about other users.

func (p *OnNetwork) sendForUser(in input) { p.send(in.Type, in.Fields...) }

func (p *OnNetwork) cancelQueued(in input) {
	p.sendForUser(in)
	p.start(ptt.T134)
}

func (p *OnNetwork) reportCancel(in input) {
	p.timers.Stop(ptt.T134)
	p.emit(Effect{Kind: QueueCancelled, Message: in})
}

func (p *OnNetwork) giveUpCancel(input) {
	p.emit(Effect{Kind: QueueCancelled, Reason: "the server did not answer"})
}
