package services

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

const (
	// maxChanges bounds the changes of the selected group that are not yet answered.
	maxChanges = 8
	// affiliationWait bounds the wait for a server that says "affiliating", and no more.
	affiliationWait = 10 * time.Second
)

// The values of selected-group-change-outcome.
const outcomeSuccess, outcomeFail = "success", "fail"

// Affiliations are the user's groups at the server.
type Affiliations interface {
	// AlsoAffiliate wants one group beside those of the profile, or with "" none.
	AlsoAffiliate(now time.Time, group ptt.GroupID)
	AffiliationTo(group ptt.GroupID) ptt.AffiliationState
}

// Selection is the remote change of a selected group, at both ends (TS 24.379 10.1.4).
// It is used on the loop.
type Selection struct {
	config       Config
	affiliations Affiliations
	fromServer   func(*inbound.Exchange) bool
	profile      *core.Profile
	// changes are carried out one at a time, so that the last one holds.
	changes   []change
	stage     changeStage
	deadline  *core.Alarm
	answering int
}

type change struct {
	by        ptt.UserID
	group     ptt.GroupID
	affiliate bool
}

// changeStage is what the first of the changes waits for.
type changeStage uint8

const (
	noChange changeStage = iota
	affiliating
	selecting
)

var errNotAffiliated = errors.New("the server has not affiliated the user to that group")

// Init prepares it in place.
func (s *Selection) Init(config Config, affiliations Affiliations, fromServer func(*inbound.Exchange) bool, profile *core.Profile) {
	s.config, s.affiliations, s.fromServer, s.profile = config, affiliations, fromServer, profile
	s.deadline = config.Run.NewAlarm(func(now time.Time) { s.finish(now, errNotAffiliated) })
}

// SetProfile replaces the profile.
func (s *Selection) SetProfile(profile *core.Profile) { s.profile = profile }

// Ask is core.GroupCarrier's SelectFor (10.1.4.2.1).
func (s *Selection) Ask(now time.Time, user ptt.UserID, group ptt.GroupID, done func(time.Time, error)) {
	s.send(now, user, group, sipbody.Ext{RequestType: sipbody.GroupSelectionRequest}, done)
}

func (s *Selection) send(now time.Time, to ptt.UserID, group ptt.GroupID, ext sipbody.Ext, done func(time.Time, error)) {
	s.config.ask(now, sipbody.Body{
		Info: &sipbody.Info{RequestURI: ptt.Target(group), ClientID: s.profile.ClientID, Ext: ext},
		List: &sipbody.List{Entries: []sipbody.Entry{{Target: ptt.Target(to)}}},
	}, func(now time.Time, result request.Result) { done(now, result.Classed()) })
}

// admit refuses a MESSAGE that is not the server's, or that names no sender.
func (s *Selection) admit(x *inbound.Exchange) bool {
	info := x.Parts.Info
	switch {
	case !s.fromServer(x):
		x.Reply(sip.StatusForbidden)
		s.config.Report.Dropped(ptt.DropWrongSource)
	case sipua.CheckID(string(info.CallingUser)) != nil:
		x.Answer(sipua.Response{Status: sip.StatusBadRequest, Reason: "No Calling User in mcptt-info"})
	default:
		SupplyGroup(info, s.profile, s.config.Report)
		return true
	}
	return false
}

// Answered takes the outcome of a change that this user asked for.
func (s *Selection) Answered(_ time.Time, x *inbound.Exchange) {
	switch info := x.Parts.Info; {
	case !s.admit(x):
	case info.SelectionOutcome != outcomeSuccess && info.SelectionOutcome != outcomeFail:
		x.Answer(sipua.Response{Status: sip.StatusBadRequest, Reason: "No Outcome in mcptt-info"})
	default:
		x.Reply(sip.StatusOK)
		s.config.Report.SelectionAnswered(info.CallingUser, info.CallingGroup, info.SelectionOutcome == outcomeSuccess)
	}
}

// Asked takes a request to change this user's selected group (10.1.4.2.2).
func (s *Selection) Asked(now time.Time, x *inbound.Exchange) {
	switch info := x.Parts.Info; {
	case !s.admit(x):
	case sipua.CheckID(string(info.CallingGroup)) != nil:
		x.Answer(sipua.Response{Status: sip.StatusBadRequest, Reason: "No Group in mcptt-info"})
	case len(s.changes)+s.answering >= maxChanges:
		x.Reply(sip.StatusBusyHere)
	default:
		x.Reply(sip.StatusOK)
		s.changes = append(s.changes, change{info.CallingUser, info.CallingGroup, info.AffiliationRequired == sipbody.True})
		s.begin(now)
	}
}

func (s *Selection) begin(now time.Time) {
	if s.stage != noChange || len(s.changes) == 0 {
		return
	}
	c := &s.changes[0]
	i := slices.IndexFunc(s.profile.Groups, func(g core.Group) bool { return sipua.SameAddress(string(g.ID), string(c.group)) })
	if i < 0 {
		s.finish(now, errors.New("it is not one of this user's groups"))
		return
	}
	if c.group, s.stage = s.profile.Groups[i].ID, affiliating; c.affiliate {
		s.deadline.Set(now.Add(affiliationWait))
		s.affiliations.AlsoAffiliate(now, c.group)
	}
	s.Review(now)
}

// Review follows any change of the affiliations.
func (s *Selection) Review(now time.Time) {
	if s.stage != affiliating {
		return
	}
	c := s.changes[0]
	switch state := s.affiliations.AffiliationTo(c.group); {
	case !c.affiliate || state == ptt.Affiliated:
		s.stage = selecting
		s.deadline.Stop()
		s.config.Report.SelectionAsked(c.by, c.group, s.finish)
	case state == ptt.NotAffiliated:
		s.finish(now, errNotAffiliated)
	}
}

// finish answers the first of the changes. A selected group is affiliated by the profile.
func (s *Selection) finish(now time.Time, err error) {
	c, outcome := s.changes[0], outcomeSuccess
	s.changes, s.stage = slices.Delete(s.changes, 0, 1), noChange
	s.deadline.Stop()
	s.affiliations.AlsoAffiliate(now, "")
	warn := func(what string, err error) {
		s.config.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Group: c.group, User: c.by, Err: fmt.Errorf("%s: %w", what, err)})
	}
	if err != nil {
		outcome = outcomeFail
		warn("a remote change of the selected group has failed", err)
	}
	s.answering++
	s.send(now, c.by, c.group, sipbody.Ext{ResponseType: sipbody.GroupSelectionResponse, SelectionOutcome: outcome}, func(_ time.Time, err error) {
		if s.answering--; err != nil {
			warn("the answer to a remote change of the selected group was not delivered", err)
		}
	})
	s.begin(now)
}
