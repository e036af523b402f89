package account

import (
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// aliasPatience is how long the server has for each step of a change, before the user is
// told that it is unconfirmed. A later word still counts.
const aliasPatience = 5 * time.Second

// maxAliasLength is what a floor control field holds. With a longer alias presented, no
// Floor Request could be sent.
const maxAliasLength = 255

var errNoAliases = errors.New("the server has no functional aliases: it answered with the user's groups")

// aliases publishes the functional aliases that the user wants, and subscribes to the
// server's word on them (TS 24.379 9A.2.1). The event is affiliation's, so only the
// dialog and the entity tag tell the two apart.
type aliases struct {
	*shared
	subscription subscription
	publication  publication
	// mistaken hears that the server has taken our SUBSCRIBE for affiliation's.
	mistaken func(now time.Time)

	stage aliasStage
	// publishID names the latest document, and empty is set if that asks for nothing.
	publishID string
	empty     bool
	grants    []core.AliasGrant
	deadline  *core.Alarm
}

type aliasStage uint8

const (
	// unserved is without authorisation, and unwanted while the user wants no alias.
	unserved aliasStage = iota
	unwanted
	// subscribing lasts until a dialog's first NOTIFY.
	subscribing
	// awaitingEcho is when a NOTIFY may predate the latest document.
	awaitingEcho
	inStep
)

func (a *aliases) init(s *shared, mistaken func(time.Time)) {
	a.shared, a.mistaken, a.deadline = s, mistaken, s.Run.NewAlarm(a.overdue)
	a.subscription.init(s, "presence", forever, a)
	a.publication.init(s, "presence", a.document, a.answered, a.vanished)
	a.publication.removes = func() bool { return a.empty }
	a.subscription.renewal.Longest, a.publication.renewal.Longest = 5*time.Minute, 5*time.Minute
	if s.Aliases != nil {
		s.Aliases.Watch(a.review)
	}
}

// start follows authorisation, with which the server may have dropped it all.
func (a *aliases) start(now time.Time) {
	if a.Aliases != nil {
		a.suspend()
		a.stage = unwanted
		a.review(now)
	}
}

func (a *aliases) suspend() {
	a.subscription.suspend()
	a.pause()
	a.stage = unserved
}

// pause follows the end of a dialog. The next one starts afresh.
func (a *aliases) pause() {
	a.publication.suspend()
	a.deadline.Stop()
	if a.stage > unwanted {
		a.stage, a.grants = subscribing, nil
		a.Aliases.Suspended()
	}
}

// review does whatever the user's wishes now call for. It follows each input.
func (a *aliases) review(now time.Time) {
	switch {
	case a.stage == unserved || a.publication.busy():
	case !a.Aliases.Wanted():
		for _, farewell := range a.withdrawal() {
			a.Sender.Say(farewell)
		}
		a.suspend()
		a.stage = unwanted
	case a.stage == unwanted:
		a.stage = subscribing
		a.deadline.Set(now.Add(aliasPatience))
		a.subscription.subscribe(now)
	case a.stage != subscribing && a.Aliases.Owed():
		a.publish(now)
	}
}

func (a *aliases) withdrawal() []request.Farewell {
	if a.publication.entityTag == "" {
		return a.subscription.withdrawal()
	}
	return append(a.publication.withdrawal(a.body(sipbody.Client{})), a.subscription.withdrawal()...)
}

func (a *aliases) info() *sipbody.Info {
	return &sipbody.Info{RequestURI: ptt.Target(a.profile.User), ClientID: a.profile.ClientID}
}

// body has a document even if it is empty, lest it be taken for affiliation's.
func (a *aliases) body(client sipbody.Client) sipbody.Body {
	client.ID, a.publishID = a.profile.ClientID, sipua.NewToken()
	return sipbody.Body{Info: a.info(), Presence: &sipbody.Presence{
		User: a.profile.User, Clients: []sipbody.Client{client}, AliasPublishID: a.publishID,
	}}
}

func (a *aliases) document(time.Time) sipbody.Body {
	ids, takeOver := a.Aliases.Ask()
	client := sipbody.Client{TakeOver: takeOver}
	for _, id := range ids {
		client.Aliases = append(client.Aliases, sipbody.Alias{ID: id})
	}
	if a.empty = len(ids) == 0; a.stage > subscribing {
		a.stage = awaitingEcho
	}
	return a.body(client)
}

func (a *aliases) publish(now time.Time) {
	a.stage = awaitingEcho
	a.deadline.Set(now.Add(aliasPatience))
	a.publication.publish(now)
}

// vanished follows a server that has lost the publication, and so the aliases.
func (a *aliases) vanished(now time.Time) {
	a.Aliases.Suspended()
	a.review(now)
}

// mayPass reports a failure that says nothing of what was asked for.
func mayPass(result request.Result) bool {
	return result.Silent() || result.Forgotten() || result.RetryAfter() > 0
}

func (a *aliases) answered(now time.Time, result request.Result) {
	switch {
	case a.stage <= subscribing:
		a.publication.suspend()
	case result.Err == nil && a.empty:
		a.stage = inStep
		a.take(now, nil)
	case result.Err == nil:
		a.deadline.Set(now.Add(aliasPatience))
	case mayPass(result):
		a.publication.renewal.Failed(now, result)
		if !a.Aliases.Owed() {
			return
		}
	default:
		a.stage = inStep
		a.publication.renewal.Failed(now, result)
		a.Aliases.Refused(a.grants, result.Err)
	}
	a.review(now)
}

// overdue asks for the state, where a server has accepted the document and not echoed it.
func (a *aliases) overdue(now time.Time) {
	if a.stage == awaitingEcho && a.publication.stands() {
		a.stage = inStep
		a.deadline.Set(now.Add(aliasPatience))
		a.subscription.subscribe(now)
		return
	}
	a.Aliases.Unconfirmed()
}

func (a *aliases) subscribeRequest() (string, sipua.Request) {
	info := a.info()
	info.RequestType = sipbody.AliasStatus
	return a.PSI, request.ForService(sip.SUBSCRIBE, sipbody.Body{Info: info}, sipua.Header("Accept", sipbody.TypePresence))
}

func (a *aliases) subscribeAnswered(now time.Time, result request.Result) {
	switch {
	case !a.subscription.broken || a.subscription.dialog != nil:
	case a.stage != subscribing:
		a.lapse(now)
	case result.Err != nil && !mayPass(result):
		a.refuseAll(now, result.Err)
	}
}

// lapse follows a subscription that has ended, and is being made anew.
func (a *aliases) lapse(now time.Time) {
	a.pause()
	a.deadline.Set(now.Add(aliasPatience))
}

// refuseAll publishes nothing, since its outcome could not be learnt.
func (a *aliases) refuseAll(now time.Time, err error) {
	for a.Aliases.Wanted() {
		a.Aliases.Ask()
		a.Aliases.Refused(nil, err)
	}
	a.review(now)
}

func (a *aliases) notified(now time.Time, x *inbound.Exchange) {
	presence := x.Parts.Presence
	switch {
	case a.subscription.dialog == nil:
		a.lapse(now)
	case x.Unread != nil || sipua.HasToken(x, "Subscription-State", "pending"):
	case a.stage == subscribing && presence.HasOnlyAffiliations():
		// It would take our PUBLISH for leaving every group.
		a.refuseAll(now, errNoAliases)
		a.mistaken(now)
	case a.stage == subscribing:
		a.grants = a.grantsIn(presence)
		a.Aliases.Told(a.grants, false)
		a.publish(now)
	case presence != nil:
		if presence.AliasPublishID == a.publishID {
			a.stage = inStep
		}
		a.take(now, a.grantsIn(presence))
		a.review(now)
	}
}

func (a *aliases) take(now time.Time, grants []core.AliasGrant) {
	before := a.grants
	a.grants = grants
	a.Aliases.Told(grants, a.stage == inStep)
	if a.AliasSignal == nil {
		return
	}
	if gains(before, grants) {
		a.AliasSignal(now, true)
	}
	if gains(grants, before) {
		a.AliasSignal(now, false)
	}
}

// gains reports whether an alias is active in one list that was not in the other.
func gains(before, after []core.AliasGrant) bool {
	return slices.ContainsFunc(after, func(g core.AliasGrant) bool { return g.State == ptt.AliasActive && !slices.Contains(before, g) })
}

var aliasStates = map[sipbody.AliasStanding]ptt.AliasState{
	sipbody.AliasActivating: ptt.AliasActivating, sipbody.AliasActivated: ptt.AliasActive, "": ptt.AliasActive,
	sipbody.AliasDeactivating: ptt.AliasDeactivating, sipbody.AliasTakeOverPossible: ptt.AliasTakeOverPossible,
}

func (a *aliases) grantsIn(presence *sipbody.Presence) (grants []core.AliasGrant) {
	for _, alias := range presence.AliasesOf(a.profile.ClientID) {
		if state, known := aliasStates[alias.Status]; known && len(alias.ID) <= maxAliasLength && sipua.CheckID(string(alias.ID)) == nil {
			grants = append(grants, core.AliasGrant{ID: alias.ID, State: state})
		}
	}
	return grants
}
