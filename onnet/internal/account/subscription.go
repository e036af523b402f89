package account

import (
	"cmp"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
)

// subscriber is what a subscription is kept for.
type subscriber interface {
	// subscribeRequest returns the target, and the SUBSCRIBE less its Event and Expires.
	subscribeRequest() (to string, subscribe sipua.Request)
	// subscribeAnswered follows each SUBSCRIBE, unless another goes at once. After a failure the next is already timed.
	subscribeAnswered(now time.Time, result request.Result)
	// notified takes each NOTIFY that is not overtaken.
	notified(now time.Time, x *inbound.Exchange)
}

// steadySubscription is how long one must have been notified for its end to count as a
// first failure. A notifier may accept each, and end it at once.
const steadySubscription = 5 * time.Second

// rekeyWait is how long a new client-server key is given to reach the server.
const rekeyWait = 2 * time.Second

// subscription keeps one subscription alive (RFC 6665).
type subscription struct {
	*shared
	subscriber subscriber
	event      string
	lifetime   time.Duration

	// dialog is nil while there is none.
	dialog  *sipua.Dialog
	renewal request.Renewal
	// notifiedLifetime is the latest NOTIFY's, if one has overtaken the 2xx.
	notifiedLifetime time.Duration
	// notifiedSince is when the dialog's first NOTIFY came, if one has.
	notifiedSince time.Time
	// broken is set from a refusal or an end until the next 2xx.
	broken bool
	// asking is set while a SUBSCRIBE of dialog is out, and outdated if another is to follow it.
	asking, outdated bool
	// rekeyed is set if the latest answer has had a new client-server key uploaded.
	rekeyed bool
}

func (s *subscription) init(config *shared, event string, lifetime time.Duration, by subscriber) {
	s.shared, s.event, s.lifetime, s.subscriber = config, event, lifetime, by
	s.renewal.Chore = config.Run.NewChore(s.subscribe)
}

func (s *subscription) request(lifetime time.Duration) (to string, subscribe sipua.Request) {
	to, subscribe = s.subscriber.subscribeRequest()
	subscribe.Headers = append(subscribe.Headers, s.Sender.Contact(), sipua.Header("Event", s.event), request.Expires(lifetime))
	return to, subscribe
}

// subscribe starts or refreshes it.
func (s *subscription) subscribe(time.Time) {
	if s.outdated = s.asking; s.asking {
		return
	}
	s.renewal.Stop()
	to, subscribe := s.request(s.lifetime)
	if s.dialog == nil {
		s.dialog = s.Sender.NewDialog(to, "")
		s.Claims.Add(s.dialog.CallID())
	}
	dialog := s.dialog
	s.notifiedLifetime, s.asking = 0, true
	s.Sender.Send(s.attempt, dialog, subscribe, func(now time.Time, result request.Result) {
		if dialog != s.dialog { // a NOTIFY has ended it, or we have
			s.subscriber.subscribeAnswered(now, result)
			return
		}
		if s.asking, s.rekeyed = false, !s.rekeyed && s.refusesUpload(result); s.rekeyed {
			s.upload.wish(now)
			s.renewal.Set(now.Add(rekeyWait))
			return
		}
		outdated := s.outdated && result.RetryAfter() == 0
		switch {
		case result.Err != nil || result.Lifetime(s.lifetime) == 0:
			s.ended(now, result.RetryAfter())
		default:
			s.broken = false
			s.overflow.note(s, result)
			if s.notifiedLifetime == 0 {
				s.renewal.Refresh(now, result.Lifetime(s.lifetime))
			}
		}
		if outdated {
			s.subscribe(now)
			return
		}
		s.subscriber.subscribeAnswered(now, result)
	})
}

// refusesUpload reports whether the notifier may have found too old the key message that goes
// with a hidden identity. The subscription stands meanwhile (RFC 6665 4.1.2.2).
func (s *subscription) refusesUpload(result request.Result) bool {
	return s.event == inbound.EventDiff && s.Protection.Confidentiality &&
		(result.Warning() == request.KeyNotAuthentic || result.Status() == sip.StatusNotAcceptableHere)
}

func (s *subscription) ended(now time.Time, wait time.Duration) {
	if !s.notifiedSince.IsZero() && now.Sub(s.notifiedSince) >= steadySubscription {
		s.renewal.Forgive()
	}
	s.drop()
	s.broken = true
	s.renewal.FailedAndWait(now, wait)
}

func (s *subscription) drop() {
	if s.dialog != nil {
		s.Claims.Remove(s.dialog.CallID())
		s.overflow.forget(s)
		s.dialog, s.asking, s.rekeyed, s.notifiedSince = nil, false, false, time.Time{}
	}
}

// suspend stops the work of an attempt that has ended.
func (s *subscription) suspend() {
	s.renewal.Stop()
	s.drop()
	s.broken = false
}

// withdrawal returns what ends it at the notifier, if that has one.
func (s *subscription) withdrawal() []request.Farewell {
	if s.dialog == nil || s.dialog.RemoteTag() == "" {
		return nil
	}
	_, unsubscribe := s.request(0)
	s.parting.add(s.dialog)
	return []request.Farewell{{Dialog: s.dialog, Request: unsubscribe}}
}

// take answers a NOTIFY of this subscription, and reports whether it was one.
func (s *subscription) take(now time.Time, x *inbound.Exchange) bool {
	if x.Method != sip.NOTIFY || s.dialog == nil || !s.dialog.Matches(x.Request) {
		return false
	}
	if sipua.Value(x, "Event") != "" && !sipua.HasToken(x, "Event", s.event) {
		x.Reply(sipua.StatusBadEvent)
		return true
	}
	// An error for one that was overtaken could end the subscription.
	x.Reply(sip.StatusOK)
	if !s.dialog.InOrder(x.Incoming) {
		return true
	}
	_, params := sipua.SplitParams(sipua.Value(x, "Subscription-State"))
	switch {
	case sipua.HasToken(x, "Subscription-State", "terminated"):
		wait, _ := params.Seconds("retry-after")
		s.ended(now, wait)
	case x.BadlyProtected(): // our 403 may have ended it, and what it said is still owed
		s.ended(now, 0)
	default:
		s.notifiedSince = cmp.Or(s.notifiedSince, now)
		if s.notifiedLifetime, _ = params.Seconds("expires"); s.notifiedLifetime > 0 { // 4.1.3
			s.renewal.Refresh(now, s.notifiedLifetime)
		}
	}
	s.subscriber.notified(now, x)
	return true
}

// maxParting is more than all the subscriptions that one client keeps.
const maxParting = 64 + maxKeyFeeds

// parting holds the dialogs of the subscriptions that we have ended, whose last NOTIFY
// is still to be answered (RFC 6665 4.1.2.3).
type parting struct {
	claims  *inbound.Claims
	dialogs []*sipua.Dialog
}

func (p *parting) add(dialog *sipua.Dialog) {
	if len(p.dialogs) == maxParting {
		p.remove(0)
	}
	p.claims.Add(dialog.CallID())
	p.dialogs = append(p.dialogs, dialog)
}

func (p *parting) remove(i int) {
	p.claims.Remove(p.dialogs[i].CallID())
	p.dialogs = slices.Delete(p.dialogs, i, i+1)
}

// take answers such a NOTIFY, and reports whether it was one. A subscription that goes
// on has missed our farewell, and a 481 ends it.
func (p *parting) take(x *inbound.Exchange) bool {
	i := slices.IndexFunc(p.dialogs, func(d *sipua.Dialog) bool { return d.Matches(x.Request) })
	if i < 0 || x.Method != sip.NOTIFY || !sipua.HasToken(x, "Subscription-State", "terminated") {
		return false
	}
	x.Reply(sip.StatusOK)
	p.remove(i)
	return true
}
