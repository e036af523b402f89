package account

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	maxKeyFeeds = 256
	// keyPatience is how long a user who has just got service is not ready for want of a key.
	keyPatience = 5 * time.Second
)

var (
	errTooManyFeeds = fmt.Errorf("only the first %d protected groups are subscribed to", maxKeyFeeds)
	errNoKeysYet    = fmt.Errorf("the group server has sent no keys within %v", keyPatience)
)

// keyFeeds follows the key document of each group that needs a key (TS 24.481 6.3.13).
type keyFeeds struct {
	*shared
	feeds []*keyFeed
	psi   string
	// unfed are the groups beyond maxKeyFeeds.
	unfed []ptt.GroupID
	// running is set from the first keep of a spell of service.
	running bool
	// left end the subscriptions that are no longer kept.
	left []request.Farewell
}

func (k *keyFeeds) wanted() (psi string, groups []ptt.GroupID) {
	for _, watch := range k.logon.Watches {
		if watch.Server == core.GMS {
			psi = watch.PSI
		}
	}
	for i := range k.profile.Groups {
		if group := &k.profile.Groups[i]; group.NeedsKey() && k.GroupKeys != nil {
			groups = append(groups, group.ID)
		}
	}
	return cmp.Or(k.GMSPSI, psi, k.PSI), groups
}

// keep subscribes for each group that is new, or with renew for all.
func (k *keyFeeds) keep(now time.Time, renew bool) {
	psi, groups := k.wanted()
	fed := groups[:min(len(groups), maxKeyFeeds)]
	k.leave(func(f *keyFeed) bool { return psi != k.psi || !slices.Contains(fed, f.group) })
	for _, unsubscribe := range k.left {
		k.Sender.Say(unsubscribe)
	}
	k.psi, k.left, k.unfed = psi, nil, groups[len(fed):]
	for _, group := range k.unfed {
		k.tell(group, errTooManyFeeds)
	}
	for _, group := range fed {
		if i := slices.IndexFunc(k.feeds, func(f *keyFeed) bool { return f.group == group }); i < 0 {
			k.add(now, group)
		} else if renew {
			k.feeds[i].subscription.subscribe(now)
		}
	}
	k.running = true
}

func (k *keyFeeds) add(now time.Time, group ptt.GroupID) {
	f := &keyFeed{feeds: k, group: group}
	f.subscription.init(k.shared, inbound.EventDiff, watchLifetime, f)
	f.subscription.renewal.Longest = longestWatchRetry
	f.overdue = k.Run.NewAlarm(func(time.Time) { k.tell(group, errNoKeysYet) })
	f.overdue.Set(now.Add(keyPatience))
	if k.feeds = append(k.feeds, f); !k.running {
		k.GroupKeys.Followed(group, core.ErrGroupKeysAwaited)
	}
	f.subscription.subscribe(now)
}

func (k *keyFeeds) tell(group ptt.GroupID, err error) {
	if err != nil {
		err = fmt.Errorf("no keys come from %s: %w", k.psi, err)
	}
	k.GroupKeys.Followed(group, err)
}

func (k *keyFeeds) leave(unwanted func(*keyFeed) bool) {
	for _, group := range k.unfed {
		k.tell(group, nil)
	}
	k.unfed = nil
	k.feeds = slices.DeleteFunc(k.feeds, func(f *keyFeed) bool {
		if !unwanted(f) {
			return false
		}
		k.left = append(k.left, f.subscription.withdrawal()...)
		f.subscription.suspend()
		f.report(nil)
		f.ended = true
		return true
	})
}

func (k *keyFeeds) suspend() {
	k.leave(func(*keyFeed) bool { return true })
	k.running = false
}

func (k *keyFeeds) withdrawal() []request.Farewell {
	k.suspend()
	farewells := k.left
	k.left = nil
	return farewells
}

func (k *keyFeeds) take(now time.Time, x *inbound.Exchange) bool {
	return slices.ContainsFunc(k.feeds, func(f *keyFeed) bool { return f.subscription.take(now, x) })
}

// keyFeed is the subscription to one group's key document.
type keyFeed struct {
	feeds        *keyFeeds
	group        ptt.GroupID
	subscription subscription
	// overdue awaits a dialog's first NOTIFY.
	overdue *core.Alarm
	// shown is the token of the latest SUBSCRIBE, and refusedToken is as in watchedList.
	shown        ptt.Secret
	refusedToken bool
	ended        bool
}

func (f *keyFeed) report(err error) {
	if f.overdue.Stop(); !f.ended {
		f.feeds.tell(f.group, err)
	}
}

func (f *keyFeed) subscribeRequest() (string, sipua.Request) {
	k := f.feeds
	f.shown = k.token.value
	body := sipbody.Body{
		Info: &sipbody.Info{AccessToken: f.shown, RequestURI: ptt.Target(f.group), ClientID: k.profile.ClientID},
		List: &sipbody.List{Entries: []sipbody.Entry{{Target: ptt.Target(gmk.Selector(f.group))}}},
	}
	return k.psi, request.ForService(sip.SUBSCRIBE, body, sipua.Header("Accept", sipbody.TypeDiff))
}

func (f *keyFeed) subscribeAnswered(now time.Time, result request.Result) {
	switch s := &f.subscription; {
	case f.ended:
	case s.dialog != nil:
		if f.refusedToken = false; s.notifiedSince.IsZero() && !f.overdue.Pending() {
			f.overdue.Set(now.Add(keyPatience))
		}
	case slices.Contains([]int{sipua.StatusBadEvent, sip.StatusMethodNotAllowed, sip.StatusNotImplemented}, result.Status()):
		// There is no group server, as where keys come in files. That is worth no wake-up.
		s.renewal.SetBetween(now.Add(longestWatchRetry), now.Add(2*longestWatchRetry))
		f.report(result.Err)
	default:
		if f.report(cmp.Or(result.Err, errUnwatched)); result.Warning() == request.AuthorisationFailed && !f.refusedToken {
			f.refusedToken = true
			f.feeds.askForToken(f.shown)
		}
	}
}

func (f *keyFeed) notified(_ time.Time, x *inbound.Exchange) {
	var err error
	switch {
	case f.subscription.dialog == nil:
		err = errUnwatched
	case x.Unread != nil:
		err = fmt.Errorf("a NOTIFY could not be read: %w", x.Unread)
	case sipua.HasToken(x, "Subscription-State", "pending"):
		err = errPending
	}
	if err != nil || x.Parts.Elements == nil {
		f.report(err)
	}
	if x.Parts.Elements != nil { // even the last NOTIFY may revoke a key
		dialog := f.subscription.dialog
		f.feeds.GroupKeys.Deliver(f.group, x.Parts.Elements, func() {
			if err == nil && dialog == f.subscription.dialog {
				f.report(nil)
			}
		})
	}
}
