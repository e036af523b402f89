package plane

import (
	"encoding/binary"
	"time"

	"github.com/pion/stun/v3"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
)

const (
	keepAliveInterval = 15 * time.Second // RFC 8445 11
	// inCallInterval is how soon a call behind a NAT finds that a mapping has gone.
	inCallInterval = 2 * time.Second
	// An idle plane behind a NAT checks its control port once in so many rounds. It
	// pays for that by leaving out the RTCP port in every other one.
	roundsPerCheck = 8
	// Openers are repeated at gaps that double from the first to the last.
	firstOpenerGap, lastOpenerGap = 40 * time.Millisecond, 1280 * time.Millisecond

	rtpHeaderSize = 12
	// openerPayloadType is unassigned (RFC 3551 6), so a receiver ignores it.
	openerPayloadType = 20
	receiverReport    = 201
)

// keepAlive opens the mappings of a NAT, and keeps them. Where the peer has no ICE, it
// learns our outside ports only by latching on to what we send: an opener.
type keepAlive struct {
	plane  *Plane
	chore  *task.Chore
	rounds int
	repeat *core.Alarm
	gap    time.Duration
}

func (k *keepAlive) init(p *Plane, run *task.Runner) {
	k.plane, k.chore, k.repeat = p, run.NewChore(k.round), p.loop.NewAlarm(k.sendOpeners)
}

func (k *keepAlive) stop() {
	k.chore.Stop()
	k.repeat.Stop()
}

// open sends first on each port that has no checks to do so (TS 24.229 F.5).
func (k *keepAlive) open(now time.Time) {
	k.gap = firstOpenerGap
	k.sendOpeners(now)
	k.schedule(now)
}

func (k *keepAlive) sendOpeners(now time.Time) {
	p := k.plane
	for i := range p.sockets() {
		if !p.ice.covers(i) {
			k.send(i)
		}
	}
	if k.gap <= lastOpenerGap && p.translated() {
		k.repeat.Set(now.Add(k.gap))
		k.gap *= 2
	}
}

func (k *keepAlive) schedule(now time.Time) {
	interval := keepAliveInterval
	if k.watchful() {
		interval = inCallInterval
	}
	k.chore.SetBetween(now.Add(interval/2), now.Add(interval))
}

func (k *keepAlive) watchful() bool { return k.plane.voice.Load() != nil && k.plane.translated() }

func (k *keepAlive) round(now time.Time) {
	p := k.plane
	k.rounds++
	for i := range p.sockets() {
		pair, mapped := &p.ice.pairs[i], p.ice.covers(i) && p.translated()
		switch {
		case pair.checksLeft > 0:
		case pair.unanswered: // behind a NAT, nothing arrives until one gets through
			p.ice.check(i)
		case mapped && (k.watchful() || i == controlPort && k.rounds%roundsPerCheck == 0):
			p.ice.check(i)
		case mapped && i == reportPort && k.rounds%2 == 1:
		default:
			k.send(i)
		}
	}
	k.schedule(now)
}

// send ignores failure, which only a later packet could repair.
func (k *keepAlive) send(i int) {
	p := k.plane
	if p.ice.covers(i) || !k.sendOpener(i) {
		p.ice.send(p.sockets()[i], stun.TransactionID, stun.NewType(stun.MethodBinding, stun.ClassIndication))
	}
}

// sendOpener reports false where none is needed, or the peer takes none.
func (k *keepAlive) sendOpener(i int) bool {
	p := k.plane
	s := p.sockets()[i]
	switch {
	case !p.translated() || i == voicePort && p.Held() || i == reportPort && p.unaddressed:
		return false
	case i == voicePort:
		// RTP with no payload (RFC 6263 4.6). It repeats the latest sequence number and
		// timestamp, and so leaves no gap in the voice's.
		opener := binary.BigEndian.AppendUint64(nil, p.lastHeader.Load())
		opener[0], opener[1] = 0x80, openerPayloadType
		_ = s.send(binary.BigEndian.AppendUint32(opener, uint32(p.askedSSRC)))
	default: // control is RTCP too
		opener := p.reportOpener()
		if opener == nil {
			return false
		}
		_ = s.send(opener)
	}
	return true
}

// isOpener reports whether a datagram is one of those, or is empty (RFC 6263 4.1).
func isOpener(datagram []byte) bool {
	switch len(datagram) {
	case 0:
		return true
	case 8:
		return datagram[0] == 0x80 && datagram[1] == receiverReport
	case rtpHeaderSize:
		return datagram[0] == 0x80 && datagram[1] == openerPayloadType
	}
	return false
}
