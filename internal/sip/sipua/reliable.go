package sipua

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// These are reliable provisional responses (RFC 3262), for a peer that requires them.

// MaxForks bounds the dialogs that one INVITE of ours may start.
const MaxForks = 8

// IsReliable reports whether a provisional response asks for a PRACK.
func IsReliable(response *sip.Response) bool {
	_, err := rseqOf(response)
	return err == nil && response.StatusCode > sip.StatusTrying && HasToken(response, "Require", "100rel")
}

func rseqOf(response *sip.Response) (uint64, error) {
	return strconv.ParseUint(strings.TrimSpace(Value(response, "RSeq")), 10, 32)
}

// prackSender acknowledges the reliable responses to one INVITE.
type prackSender struct {
	dialog *Dialog
	invite *sip.Request
	// latest is the RSeq of each early dialog, by its To tag.
	latest  map[string]uint64
	running sync.WaitGroup
	count   int
}

// maxPracks bounds the reliable responses that one INVITE may have.
const maxPracks = 64

// admit reports whether a provisional response is news, and has then sent any PRACK
// that it needs. One that is repeated or out of order is not (4).
func (p *prackSender) admit(ctx context.Context, response *sip.Response) bool {
	if !IsReliable(response) {
		return true
	}
	rseq, _ := rseqOf(response)
	latest, known := p.latest[ToTag(response)]
	if known && rseq != latest+1 || !known && len(p.latest) == MaxForks || p.count == maxPracks {
		return false
	}
	p.latest[ToTag(response)] = rseq
	p.count++

	sent := make(chan struct{})
	prack := Request{
		Method: sip.PRACK, Headers: []sip.Header{Header("RAck", fmt.Sprint(rseq, " ", p.invite.CSeq().SeqNo, " INVITE"))},
		sent: sync.OnceFunc(func() { close(sent) }),
	}
	early := p.dialog.fork(p.invite, response)
	p.running.Go(func() { _, _ = early.Do(ctx, prack) }) // a failure shows in the INVITE's final response
	<-sent
	return true
}

// reliably is the one reliable response that we give to an INVITE.
type reliably struct {
	mu sync.Mutex
	// rseq is 0 until it is sent.
	rseq        uint32
	contentType string
	body        []byte
	repeat      *time.Timer
	// acknowledged is closed by the PRACK.
	acknowledged chan struct{}
}

// RequiresReliable reports whether a provisional response to the request needs a PRACK.
func (in *Incoming) RequiresReliable() bool {
	return in.IsInvite() && HasToken(in.Request, "Require", "100rel")
}

// SetEarlyBody gives the reliable response, which is yet to be sent, an offer or an answer.
func (in *Incoming) SetEarlyBody(contentType string, body []byte) {
	r := &in.reliable
	r.mu.Lock()
	defer r.mu.Unlock()
	r.contentType, r.body = contentType, body
}

// sendReliably repeats a response at doubling gaps for 64*T1, or until its PRACK or
// the final response (3). Any later one is left out.
func (in *Incoming) sendReliably(response Response) error {
	r := &in.reliable
	r.mu.Lock()
	if r.rseq != 0 {
		r.mu.Unlock()
		return nil
	}
	r.rseq, r.acknowledged = 1+rand.Uint32N(1<<31-1), make(chan struct{})
	response.Headers = append(slices.Clone(response.Headers), Header("Require", "100rel"), Header("RSeq", fmt.Sprint(r.rseq)))
	response.ContentType, response.Body = r.contentType, r.body
	message, plain := in.protected(response)
	gap := sip.T1
	r.repeat = time.AfterFunc(gap, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.repeat != nil && !isClosed(in.cancelled) {
			_ = in.transmit(message) // a lost copy is what the next one is for
			if gap *= 2; gap < sip.Timer_B {
				r.repeat.Reset(gap)
			}
		}
	})
	r.mu.Unlock()
	return in.send(message, plain)
}

// Acknowledged takes a PRACK, and reports whether it is for the reliable response to
// this INVITE.
func (in *Incoming) Acknowledged(prack *sip.Request) bool {
	r := &in.reliable
	r.mu.Lock()
	defer r.mu.Unlock()
	var rseq, cseq uint32
	_, err := fmt.Sscanf(Value(prack, "RAck"), "%d %d", &rseq, &cseq)
	if err != nil || r.rseq == 0 || rseq != r.rseq || cseq != in.CSeq().SeqNo {
		return false
	}
	if r.stop(); !isClosed(r.acknowledged) {
		close(r.acknowledged)
	}
	return true
}

func (r *reliably) stop() {
	if r.repeat != nil {
		r.repeat.Stop()
		r.repeat = nil
	}
}

// finishReliable comes before a final response. A 2xx must not overtake the PRACK for an
// offer or an answer (3), but a user who has answered waits no longer than T2.
func (in *Incoming) finishReliable(ctx context.Context, success bool) {
	r := &in.reliable
	r.mu.Lock()
	acknowledged, waits := r.acknowledged, success && r.repeat != nil && r.body != nil
	r.mu.Unlock()
	if waits {
		select {
		case <-acknowledged:
		case <-time.After(sip.T2):
		case <-in.cancelled:
		case <-ctx.Done():
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stop()
}
