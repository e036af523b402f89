package account

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// longestConferenceRetry bounds the waits between attempts, which double.
	longestConferenceRetry = 10 * time.Minute
	// noConferenceMemory is how long a server that lacks the event is not asked again.
	noConferenceMemory = time.Hour
	// maxEndpoints bounds the devices that are told apart for one user.
	maxEndpoints = 8
)

var (
	errListEnded   = errors.New("the server has stopped sending its list")
	errListPaused  = errors.New("the server's list is out of date while service is restored")
	errListGap     = errors.New("a change of the server's list was missed, and the list is being fetched again")
	errListPending = errors.New("the server has yet to allow a look at its list")
)

// conferences are the subscriptions to who is in the user's calls (TS 24.379 10.1.3,
// RFC 4575). Nothing that becomes of one bears on its call or on service.
type conferences struct {
	*shared
	all    []*conference
	served bool
	// unsupported is the refusal of a server that lacks the event, and stands until retryAt.
	unsupported error
	retryAt     time.Time
}

// conference is the subscription of one call.
type conference struct {
	*conferences
	subscription subscription
	identity     string
	group        ptt.GroupID
	show         func(*core.Conference)

	list core.Conference
	// endpoints has the devices in the call of each user in list.
	endpoints map[ptt.UserID][]string
	// version is that of the last document; inStep is set while none has been missed.
	version uint64
	inStep  bool
	// over is set once the server has said no for this call.
	over bool
	// resync times the refresh that fetches the whole list again.
	resync request.Renewal
}

// Attend follows who is in a call until leave is called. show gets each new list.
func (a *Account) Attend(now time.Time, identity string, group ptt.GroupID, show func(*core.Conference)) (leave func()) {
	cs := &a.conferences
	c := &conference{conferences: cs, identity: identity, group: group, show: show, endpoints: map[ptt.UserID][]string{}}
	c.subscription.init(cs.shared, inbound.EventConference, forever, c)
	c.subscription.renewal.Longest = longestConferenceRetry
	c.resync = request.Renewal{Chore: cs.Run.NewChore(c.subscription.subscribe), Longest: longestConferenceRetry}
	cs.all = append(cs.all, c)
	c.begin(now)
	return c.leave
}

func (cs *conferences) start(now time.Time) {
	cs.served = true
	for _, c := range cs.all {
		c.begin(now)
	}
}

func (cs *conferences) suspend() {
	cs.served = false
	for _, c := range cs.all {
		if c.stop(); !c.over {
			c.fail(errListPaused)
		}
	}
}

func (cs *conferences) withdrawal() (farewells []request.Farewell) {
	for _, c := range cs.all {
		farewells = append(farewells, c.subscription.withdrawal()...)
	}
	return farewells
}

func (cs *conferences) take(now time.Time, x *inbound.Exchange) bool {
	return slices.ContainsFunc(cs.all, func(c *conference) bool { return c.subscription.take(now, x) })
}

func (c *conference) begin(now time.Time) {
	switch {
	case c.over || !c.served:
	case now.Before(c.retryAt):
		c.giveUp(c.unsupported)
	default:
		c.subscription.subscribe(now)
	}
}

func (c *conference) stop() {
	c.subscription.suspend()
	c.resync.Stop()
	c.inStep = false
}

func (c *conference) leave() {
	for _, unsubscribe := range c.subscription.withdrawal() {
		c.Sender.Say(unsubscribe)
	}
	c.stop()
	c.over = true
	c.all = slices.DeleteFunc(c.all, func(other *conference) bool { return other == c })
}

func (c *conference) fail(err error) {
	c.inStep, c.list.Err = false, err
	c.show(new(c.list))
}

// giveUp drops a list that nothing would ever put right.
func (c *conference) giveUp(err error) {
	c.stop()
	c.over, c.list = true, core.Conference{}
	c.fail(err)
}

func (c *conference) subscribeRequest() (string, sipua.Request) {
	body := sipbody.Body{Info: &sipbody.Info{RequestURI: ptt.Target(c.group)}}
	return c.identity, request.New(sip.SUBSCRIBE, body,
		sipua.Header("Accept-Contact", request.AcceptICSI), request.PreferredService, sipua.Header("Accept", sipbody.TypeConference))
}

var eventUnknown = []int{sip.StatusMethodNotAllowed, sipua.StatusBadEvent, sip.StatusNotImplemented}

func (c *conference) subscribeAnswered(now time.Time, result request.Result) {
	if c.over || c.subscription.dialog != nil || !c.subscription.broken {
		return
	}
	c.resync.Stop()
	err := fmt.Errorf("the server gives no list: %w", cmp.Or(result.Err, errListEnded))
	switch {
	case result.Err == nil || mayPass(result):
		c.fail(err)
	case slices.Contains(eventUnknown, result.Status()):
		c.unsupported, c.retryAt = err, now.Add(noConferenceMemory)
		fallthrough
	default:
		c.giveUp(err)
	}
}

// finalReasons end a subscription for good (RFC 6665 4.1.3).
var finalReasons = []string{"noresource", "rejected", "invariant"}

func (c *conference) notified(now time.Time, x *inbound.Exchange) {
	_, params := sipua.SplitParams(sipua.Value(x, "Subscription-State"))
	reason, _ := params.Get("reason")
	switch document := x.Parts.Conference; {
	case c.subscription.dialog == nil && slices.Contains(finalReasons, strings.ToLower(reason)):
		c.giveUp(errListEnded)
	case c.subscription.dialog == nil:
		c.resync.Stop()
		c.fail(errListEnded)
	case x.Unread != nil:
		c.fail(fmt.Errorf("the server's list could not be read: %w", x.Unread))
		c.fetchAgain(now)
	case document != nil:
		c.read(now, document)
	case sipua.HasToken(x, "Subscription-State", "pending"):
		c.fail(errListPending)
	}
}

// fetchAgain waits longer each time, until a change has followed a whole list.
func (c *conference) fetchAgain(now time.Time) {
	if !c.resync.Pending() {
		c.resync.FailedAndWait(now, 0)
	}
}

// read is RFC 4575 4.6. A whole list is taken whatever its version, since CSeq has
// shown that it is the latest.
func (c *conference) read(now time.Time, document *sipbody.Conference) {
	switch {
	case !document.Partial:
		c.resync.Stop()
		c.list, c.inStep = core.Conference{}, true
		clear(c.endpoints)
	case c.inStep && document.Version == c.version+1, c.inStep && document.Version == 0 && c.version == 0: // or it has no versions
		c.resync.Forgive()
	case c.inStep && document.Version <= c.version:
		return
	default:
		c.inStep, c.list.Err = false, errListGap
		c.fetchAgain(now)
	}
	c.version = document.Version
	users := slices.Clone(c.list.Users)
	for _, user := range document.Users {
		endpoints := endpointsAfter(c.endpoints[user.ID], user)
		switch i, listed := slices.BinarySearch(users, user.ID); {
		case len(endpoints) == 0:
			if delete(c.endpoints, user.ID); listed {
				users = slices.Delete(users, i, i+1)
			}
		case listed:
			c.endpoints[user.ID] = endpoints
		case len(users) < core.MaxParticipants:
			users, c.endpoints[user.ID] = slices.Insert(users, i, user.ID), endpoints
		default:
			c.list.Truncated = true
		}
	}
	if document.Count > 0 {
		c.list.Truncated = document.Count > len(users)
	}
	c.list.Users = users
	c.show(new(c.list))
}

// endpointsAfter returns a user's devices that are in the call. One without a name may be any.
func endpointsAfter(endpoints []string, user sipbody.ConferenceUser) []string {
	switch {
	case user.Deleted:
		return nil
	case user.Partial:
	case user.Endpoints == nil:
		return []string{""}
	default:
		endpoints = nil
	}
	for _, e := range user.Endpoints {
		if !e.InCall {
			endpoints = slices.DeleteFunc(endpoints, func(id string) bool { return id == e.ID || id == "" || e.ID == "" })
		}
	}
	for _, e := range user.Endpoints {
		if e.InCall && len(endpoints) < maxEndpoints && !slices.Contains(endpoints, e.ID) {
			endpoints = append(endpoints, e.ID)
		}
	}
	return endpoints
}
