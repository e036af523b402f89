package account

import (
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
)

// The gap between two rounds doubles, since each opens a connection that the proxy may close.
const firstOverflowGap, longestOverflowGap = time.Second, 2 * time.Minute

// overflow keeps within the notifier's reach the subscriptions that were too large for UDP,
// as every protected one is. A proxy that allows for NATs sends their NOTIFYs down the
// connection that they came by, so each is refreshed when that closes.
type overflow struct {
	subscriptions []*subscription
	// round is nil until the first.
	round *core.Alarm
	gap   time.Duration
	last  time.Time
}

// note follows the 2xx to a SUBSCRIBE.
func (o *overflow) note(s *subscription, result request.Result) {
	proxy, via := s.Sender.Proxy, result.Response.Via()
	if o.forget(s); via != nil && !strings.EqualFold(via.Transport, string(proxy.Transport())) && !s.dialog.LeadsTo(proxy.Address()) {
		o.subscriptions = append(o.subscriptions, s)
	}
}

func (o *overflow) forget(s *subscription) {
	o.subscriptions = slices.DeleteFunc(o.subscriptions, func(other *subscription) bool { return other == s })
}

func (o *overflow) closed(now time.Time) {
	if len(o.subscriptions) == 0 {
		return
	}
	if o.round == nil {
		o.round = o.subscriptions[0].Run.NewAlarm(o.refresh)
	}
	if now.Sub(o.last) > 2*longestOverflowGap {
		o.gap = 0
	}
	if !o.round.Pending() {
		o.round.Set(now.Add(max(o.last.Add(o.gap).Sub(now), 0)))
	}
}

func (o *overflow) refresh(now time.Time) {
	o.last, o.gap = now, min(max(2*o.gap, firstOverflowGap), longestOverflowGap)
	for _, s := range slices.Clone(o.subscriptions) {
		s.subscribe(now)
	}
}
