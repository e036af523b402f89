package sipua

import (
	"context"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"
)

// keptAcks bounds the ACKs that a dialog can repeat.
const keptAcks = 4

// ack is the ACK for a 2xx to our INVITE.
type ack struct {
	seq         uint32
	credentials []sip.Header
	// until is when the peer stops waiting for it (RFC 3261 13.3.1.4).
	until time.Time
}

func ackFor(invite *sip.Request) *ack {
	return &ack{
		seq:         invite.CSeq().SeqNo,
		credentials: append(headers(invite, "Authorization"), headers(invite, "Proxy-Authorization")...),
		until:       time.Now().Add(sip.Timer_B),
	}
}

// acknowledge sends an ACK. If it is lost the peer repeats its 2xx, so a failure here is
// not reported.
func (d *Dialog) acknowledge(ctx context.Context, a *ack) {
	message, hop, err := d.build(Request{Method: sip.ACK, Headers: a.credentials}, a.seq)
	if err != nil {
		return
	}
	if conn, err := d.agent.route(ctx, message, hop); err == nil {
		d.agent.tap(message, true)
		_ = write(conn, message)
		release(conn)
	}
}

// keep notes an ACK for RepeatAcks.
func (d *Dialog) keep(a *ack) *ack {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.acks = append(d.acks[max(len(d.acks)-(keptAcks-1), 0):], a)
	return a
}

// RepeatAcks is for when the way that our INVITEs took has closed. The repeats of a 2xx go
// that way, so nothing would tell us that its ACK was lost. It sends each ACK as often as
// they would have come, and returns when the peer can no longer be waiting.
func (d *Dialog) RepeatAcks(ctx context.Context) {
	d.mu.Lock()
	acks := d.acks
	d.acks = nil
	d.mu.Unlock()
	for gap := sip.T1; ; gap = min(2*gap, sip.T2) {
		acks = slices.DeleteFunc(acks, func(a *ack) bool { return !time.Now().Before(a.until) })
		if len(acks) == 0 {
			return
		}
		for _, a := range acks {
			d.acknowledge(ctx, a)
		}
		select {
		case <-time.After(gap):
		case <-ctx.Done():
			return
		}
	}
}
