package calls

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// Status returns a snapshot of the client.
func (b *Board) Status() (status ptt.Status) {
	b.loop.Do(func(time.Time) { status = b.status() })
	return status
}

func (b *Board) status() ptt.Status {
	s := ptt.Status{
		User: b.profile.User, ClientID: b.profile.ClientID, Mode: b.mode,
		Groups:        make([]ptt.GroupID, len(b.profile.Groups)),
		SelectedGroup: b.selectedGroup(), AlertGroup: b.alertGroup(),
		Codecs: slices.Clone(b.profile.Codecs), Advice: slices.Concat(b.advice, b.nonceAdvice()),
	}
	s.Location = b.locationStatus(time.Now())
	if b.logon != nil {
		s.Logon = new(*b.logon)
		s.Logon.Steps, s.Logon.Warnings = slices.Clone(b.logon.Steps), slices.Clone(b.logon.Warnings)
	}
	for i, group := range b.profile.Groups {
		s.Groups[i] = group.ID
	}
	if server := b.server; b.has(ptt.OnNetwork) {
		s.OnNet = &ptt.OnNetStatus{
			Enabled: b.uses(ptt.OnNetwork), Reachable: server.Reachable, Ready: server.Ready && !server.Stalled && !server.Unkeyed,
			Registration: cmp.Or(server.Registration, ptt.Unregistered),
			Affiliations: append([]ptt.Affiliation{}, server.Affiliations...),
			Problem:      errorText(server.Err),
		}
		if server.CSK.ID != "" {
			s.OnNet.CSK = new(server.CSK)
		}
		if err := b.withheld(ptt.OnNetwork); err != nil {
			s.OnNet.Enabled, s.OnNet.Ready, s.OnNet.Problem = b.started && !b.closed && b.mode != ptt.ModeOffNetwork, false, reason(err)
		}
		s.Ready = s.OnNet.Enabled && s.OnNet.Ready
	}
	if b.has(ptt.OffNetwork) {
		s.OffNet = &ptt.OffNetStatus{Enabled: b.uses(ptt.OffNetwork), Reachable: b.bearerErr == nil, Problem: errorText(b.bearerErr)}
		if err := b.withheld(ptt.OffNetwork); err != nil {
			s.OffNet.Enabled, s.OffNet.Reachable, s.OffNet.Problem = b.started && !b.closed && b.mode != ptt.ModeOnNetwork, false, reason(err)
		}
		s.Ready = s.Ready || (s.OffNet.Enabled && s.OffNet.Reachable)
	}
	b.showGroupKeys(&s)
	return s
}

// reason is an error's text without its class.
func reason(err error) string {
	_, text, _ := strings.Cut(err.Error(), ": ")
	return text
}

func (b *Board) publishStatus() {
	if !b.events.Wanted(ptt.EventStatus) {
		b.shownStatus = nil
		return
	}
	if status := b.status(); !reflect.DeepEqual(&status, b.shownStatus) {
		b.shownStatus = &status
		b.events.Publish(ptt.Event{Type: ptt.EventStatus, Status: &status})
	}
}

// Sessions returns the pre-established sessions.
func (b *Board) Sessions() []ptt.Session {
	sessions := []ptt.Session{}
	b.loop.Do(func(time.Time) { sessions = append(sessions, b.server.Sessions...) })
	return sessions
}

func (b *Board) publishSessions(before, after []ptt.Session) {
	for _, session := range before {
		gone := !slices.ContainsFunc(after, func(s ptt.Session) bool { return s.ID == session.ID })
		if gone && session.State != ptt.SessionReleased {
			session.State = ptt.SessionReleased
			b.events.Publish(ptt.Event{Type: ptt.EventSession, Network: ptt.OnNetwork, Session: new(session)})
		}
	}
	for _, session := range after {
		if !slices.Contains(before, session) {
			b.events.Publish(ptt.Event{Type: ptt.EventSession, Network: ptt.OnNetwork, Session: new(session)})
		}
	}
}
