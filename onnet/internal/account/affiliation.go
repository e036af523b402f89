package account

import (
	"errors"
	"fmt"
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

// affiliationPatience is how long the server has to confirm an affiliation
// before it is reported as failed. A later word still counts.
const affiliationPatience = 3 * time.Second

// affiliation publishes the groups that we want, and subscribes to the server's
// word on them (TS 24.379 9.2.1).
type affiliation struct {
	*shared
	publication publication
	wanted      []ptt.GroupID
	// also is wanted whatever its setting says.
	also ptt.GroupID
	// publishID names the latest document, and is empty before the first.
	publishID string
	// deadline is pending while the server's word on that document is awaited.
	deadline *core.Alarm
	granted  []sipbody.Affiliation
	err      error

	subscription subscription
}

func (a *affiliation) init(s *shared) {
	a.shared, a.deadline = s, s.Run.NewAlarm(a.overdue)
	a.subscription.init(s, "presence", forever, a)
	a.publication.init(s, "presence", a.document, a.answered, a.publish)
	a.takeGroups()
}

// takeGroups reads the wanted groups from the profile, and reports whether they changed.
func (a *affiliation) takeGroups() bool {
	old := a.wanted
	a.wanted = nil
	for _, group := range a.profile.Groups {
		if group.Affiliate || group.ID == a.also {
			a.wanted = append(a.wanted, group.ID)
		}
	}
	return !slices.Equal(old, a.wanted)
}

// update tells the server of such a change.
func (a *affiliation) update(now time.Time) {
	if a.subscription.dialog == nil && a.publishID == "" {
		a.start(now)
		return
	}
	a.publish(now)
}

// start subscribes first, so that the outcome of the PUBLISH cannot be missed.
func (a *affiliation) start(now time.Time) {
	if len(a.wanted) > 0 || a.publication.entityTag != "" {
		a.deadline.Set(now.Add(affiliationPatience))
		a.subscription.subscribe(now)
	}
}

// restart is start for a server that may have dropped it all. What was granted stands
// until the server says otherwise.
func (a *affiliation) restart(now time.Time) {
	a.publishID = ""
	a.start(now)
}

func (a *affiliation) suspend() {
	a.publication.suspend()
	a.deadline.Stop()
	a.subscription.suspend()
	a.publishID, a.granted, a.err = "", nil, nil
}

func (a *affiliation) withdrawal() []request.Farewell {
	return append(a.publication.withdrawal(sipbody.Body{Info: a.info()}), a.subscription.withdrawal()...)
}

func (a *affiliation) info() *sipbody.Info {
	profile := a.profile
	return &sipbody.Info{RequestURI: ptt.Target(profile.User), ClientID: profile.ClientID}
}

func (a *affiliation) document(time.Time) sipbody.Body {
	profile := a.profile
	client := sipbody.Client{ID: profile.ClientID}
	for _, group := range a.wanted {
		client.Affiliations = append(client.Affiliations, sipbody.Affiliation{Group: group})
	}
	a.publishID = sipua.NewToken()
	return sipbody.Body{Info: a.info(), Presence: &sipbody.Presence{
		User: profile.User, Clients: []sipbody.Client{client}, PublishID: a.publishID,
	}}
}

func (a *affiliation) publish(now time.Time) {
	a.deadline.Set(now.Add(affiliationPatience))
	a.publication.publish(now)
}

func (a *affiliation) answered(now time.Time, result request.Result) {
	switch {
	case result.Err != nil:
		a.publication.renewal.Failed(now, result)
		a.settle(result.Err)
	case a.subscription.broken || !slices.ContainsFunc(a.wanted, a.lacks):
		a.settle(nil)
	}
}

func (a *affiliation) overdue(now time.Time) {
	if a.publishID == "" { // the SUBSCRIBE has had no answer
		a.publication.publish(now)
	}
	a.settle(errors.New("the server has not confirmed it"))
}

// settle ends the wait, and reports each wanted group that we are not in.
func (a *affiliation) settle(cause error) {
	a.deadline.Stop()
	repeated := a.err != nil
	a.err = nil
	for _, group := range a.wanted {
		if cause == nil || !a.lacks(group) {
			continue
		}
		a.err = fmt.Errorf("not affiliated to %s: %w", group, cause)
		if !repeated {
			a.Report.Notice(core.Notice{Kind: ptt.NoticeAffiliationFailed, Group: group, Err: a.err})
		}
	}
}

func (a *affiliation) settled() bool { return !a.deadline.Pending() }

func (a *affiliation) lacks(group ptt.GroupID) bool { return a.stateOf(group) != ptt.Affiliated }

func (a *affiliation) stateOf(group ptt.GroupID) ptt.AffiliationState {
	i := slices.IndexFunc(a.granted, func(g sipbody.Affiliation) bool { return g.Group == group })
	switch {
	case i < 0 || a.granted[i].Status == sipbody.Deaffiliating:
		return ptt.NotAffiliated
	case a.granted[i].Status == sipbody.Affiliating:
		return ptt.Affiliating
	default:
		return ptt.Affiliated
	}
}

// statuses lists the wanted groups, and then those that the server added.
func (a *affiliation) statuses() []ptt.Affiliation {
	var all []ptt.Affiliation
	undecided := !a.settled() || (a.subscription.broken && a.publication.stands() && a.err == nil)
	for _, group := range a.wanted {
		state := a.stateOf(group)
		if state == ptt.NotAffiliated && undecided {
			state = ptt.Affiliating
		}
		all = append(all, ptt.Affiliation{Group: group, State: state})
	}
	for _, granted := range a.granted {
		if granted.Status == sipbody.Affiliated && !slices.Contains(a.wanted, granted.Group) {
			all = append(all, ptt.Affiliation{Group: granted.Group, State: ptt.Affiliated})
		}
	}
	return all
}

func (a *affiliation) subscribeRequest() (string, sipua.Request) {
	return a.PSI, request.ForService(sip.SUBSCRIBE, sipbody.Body{Info: a.info()}, sipua.Header("Accept", sipbody.TypePresence))
}

func (a *affiliation) subscribeAnswered(now time.Time, _ request.Result) {
	if a.publishID == "" {
		a.publish(now)
	}
}

func (a *affiliation) notified(_ time.Time, x *inbound.Exchange) {
	presence := x.Parts.Presence
	if presence == nil {
		return
	}
	a.granted = presence.Of(a.profile.ClientID)
	inProgress := slices.ContainsFunc(a.granted, func(g sipbody.Affiliation) bool { return g.Status == sipbody.Affiliating })
	// Not every server echoes the p-id, and one without it may predate our PUBLISH.
	final := a.settled() || !slices.ContainsFunc(a.wanted, a.lacks) || presence.PublishID == a.publishID
	if a.publishID != "" && final && !inProgress {
		a.settle(errors.New("the server refused it"))
	}
}
