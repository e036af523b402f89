package calls

import (
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls/speaker"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// joinTime is how long the members of a new sidelink call get to open their ports,
	// before its first word.
	joinTime = 40 * time.Millisecond
	// serverJoinTime is the same when a running call comes to the server, whoever takes it
	// there. The server grants the floor as soon as its nearest member has answered.
	serverJoinTime = 750 * time.Millisecond
	// doubtTime lets the heartbeat find out whether a server that missed our voice is gone.
	doubtTime = 4 * time.Second
)

var networks = [...]ptt.Network{ptt.OnNetwork, ptt.OffNetwork}

func otherNetwork(network ptt.Network) ptt.Network {
	if network == ptt.OnNetwork {
		return ptt.OffNetwork
	}
	return ptt.OnNetwork
}

// perNetwork holds one value for each network.
type perNetwork[T any] [2]T

func (p *perNetwork[T]) of(network ptt.Network) *T {
	if network == ptt.OnNetwork {
		return &p[0]
	}
	return &p[1]
}

// leg is a call's part on one network.
type leg struct {
	core.Leg
	call   *call
	status core.LegStatus
	wasUp  bool
	// rejoins is set if it asks for a call that the user was in, and cannot start one.
	rejoins bool
	// addedLater is set if it came to a call that was already up.
	addedLater bool
	// awaitingSince is when the server last began to leave us unanswered, or zero.
	awaitingSince time.Time
	// doubtedUntil is set when a burst has ended with its voice not arriving.
	doubtedUntil time.Time
	// speakAt is set until a call that may be new on this network can be spoken in.
	speakAt time.Time
	// talk is the latest burst of another member's on this leg.
	talk     talk
	priority legPriority

	// stream is the one that is listened to, and origin says whose speech it brings.
	stream *media.Stream
	origin atomic.Pointer[speaker.Source]
}

// talk is another member's hold of a leg's floor.
type talk struct {
	talker ptt.UserID
	since  time.Time
	// until is zero while it lasts.
	until time.Time
	// relayable is set if a relay is to repeat it.
	relayable bool
}

func (t talk) goesOn() bool { return !t.since.IsZero() && t.until.IsZero() }

// state is empty for no leg.
func (l *leg) state() ptt.CallState {
	if l == nil {
		return ""
	}
	return l.status.State
}

func (l *leg) is(state ptt.CallState) bool { return l.state() == state }
func (l *leg) live() bool                  { return l != nil && l.status.State != ptt.Ended }
func (l *leg) taken() bool                 { return l != nil && l.talk.goesOn() }
func (l *leg) other() *leg                 { return l.call.leg(otherNetwork(l.status.Network)) }

// read takes the leg's present status, and draws the consequences of what has changed.
func (l *leg) read(now time.Time) {
	was := l.status.Priority
	if !l.wasUp {
		was = ptt.PriorityNormal // so that the one it comes up with is news
	}
	wasLost := l.status.VoiceLost
	l.status = l.Status()
	s := &l.status
	if s.Floor.State == ptt.FloorGranted || s.Floor.State == ptt.FloorTaken {
		l.doubtedUntil = time.Time{}
	} else if wasLost {
		l.doubtedUntil = now.Add(doubtTime)
	}
	if !s.AwaitingServer {
		l.awaitingSince = time.Time{}
	} else if l.awaitingSince.IsZero() {
		l.awaitingSince = now
	}
	if s.State == ptt.Active && !l.wasUp {
		l.wasUp = true
		switch {
		case s.Kind == ptt.KindPrivate:
		case s.Network == ptt.OffNetwork:
			if !s.Incoming && !s.LateEntry {
				l.speakAt = now.Add(joinTime)
			}
		case l.addedLater && s.Priority != ptt.PriorityNormal:
			l.speakAt = now.Add(2 * serverJoinTime) // its members are called by INVITE
		case l.addedLater:
			l.speakAt = now.Add(serverJoinTime)
		}
	}
	l.readTalk(now)
	l.listen()
	l.readPriority(now, was)
}

// readTalk follows the other talker, who stays one while our own request is out.
func (l *leg) readTalk(now time.Time) {
	floor, k := l.status.Floor, l.call
	asking := floor.State == ptt.FloorRequesting || floor.State == ptt.FloorQueued
	taken := floor.State == ptt.FloorTaken || (asking && (floor.Talker != "" || (l.talk.goesOn() && l.talk.talker == "")))
	if l.talk.goesOn() && (!taken || (floor.Talker != l.talk.talker && floor.Talker != "" && l.talk.talker != "")) {
		if l.talk.until = now; l.live() {
			k.ear.talkEnded(l.status.Network)
		}
	}
	if !taken {
		return
	}
	begins := !l.talk.goesOn()
	if begins {
		l.talk = talk{since: now}
		k.ear.talkBegan(l.status.Network, floor.Talker)
	}
	if floor.Talker != "" && floor.Talker != l.talk.talker {
		if l.talk.talker = floor.Talker; !begins {
			k.ear.talkBegan(l.status.Network, floor.Talker)
		}
		k.noteMember(now, l, floor.Talker)
	}
	if begins && k.relay != nil {
		k.relay.talkBegins(now, l)
	}
}
