package lab

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/ptt"
)

// maxReports is how many of a user's location reports are kept.
const maxReports = 64

// UserView is what a control room sees of one user.
type UserView struct {
	User      ptt.UserID `json:"user"`
	InService bool       `json:"in_service"`
	// Position is the last that was given. Its Time is when it came, if it named none.
	Position *ptt.Position `json:"position,omitempty"`
	// Alerts are the groups in which the user's emergency alert stands.
	Alerts []ptt.GroupID `json:"alerts,omitempty"`
	// Aliases are the functional aliases that the user holds.
	Aliases []ptt.AliasID `json:"aliases,omitempty"`
	// Reports are the latest location reports, oldest first.
	Reports []LocationReport `json:"reports,omitempty"`
}

// LocationReport is a report as it arrived.
type LocationReport struct {
	At        time.Time     `json:"at"`
	Emergency bool          `json:"emergency,omitempty"`
	Request   string        `json:"request,omitempty"`
	Triggers  []string      `json:"triggers,omitempty"`
	Position  *ptt.Position `json:"position,omitempty"`
}

// View returns the users who are in service, and those of whom a position or an alert is
// known, in order of their IDs.
func (s *Server) View() (users []UserView) {
	s.loop.Do(func(time.Time) {
		ids := slices.AppendSeq(slices.Collect(maps.Keys(s.usersByID)), maps.Keys(s.seen))
		slices.Sort(ids)
		for _, id := range slices.Compact(ids) {
			users = append(users, s.viewOf(id))
		}
	})
	return users
}

func (s *Server) viewOf(id ptt.UserID) UserView {
	view, u := s.seen[id], s.usersByID[id]
	view.User, view.InService = id, u != nil && u.authorised()
	view.Alerts, view.Reports = slices.Clone(view.Alerts), slices.Clone(view.Reports)
	if u != nil {
		view.Aliases = slices.Clone(u.roles.held)
	}
	return view
}

// note changes what is known of a user. That outlasts their service, since a radio that
// has fallen silent is the one that is looked for.
func (s *Server) note(id ptt.UserID, change func(*UserView)) {
	view, known := s.seen[id]
	if !known && (len(s.seen) >= maxUsers || !validID(id)) {
		return
	}
	if s.seen == nil {
		s.seen = map[ptt.UserID]UserView{}
	}
	change(&view)
	if s.seen[id] = view; view.Position == nil && len(view.Alerts)+len(view.Reports) == 0 {
		delete(s.seen, id)
	}
}

func (s *Server) noteReport(now time.Time, id ptt.UserID, l *sipbody.Location) {
	s.note(id, func(view *UserView) {
		report := LocationReport{At: now, Emergency: l.Emergency, Request: l.ReportID, Triggers: l.Triggers, Position: view.place(now, l)}
		view.Reports = append(view.Reports[max(len(view.Reports)-maxReports+1, 0):], report)
	})
}

func (s *Server) noteAlert(id ptt.UserID, group ptt.GroupID, alert sipbody.Flag, l *sipbody.Location) {
	s.note(id, func(view *UserView) {
		if alert != sipbody.Absent {
			view.Alerts = without(view.Alerts, group)
		}
		if alert == sipbody.True && len(view.Alerts) < maxUserGroups {
			view.Alerts = append(view.Alerts, group)
		}
		view.place(time.Now(), l)
	})
}

// place takes the position in a report, if there is one, and returns it.
func (v *UserView) place(now time.Time, l *sipbody.Location) *ptt.Position {
	if l == nil || l.Position == nil {
		return nil
	}
	if v.Position = (&ptt.Position{Location: *l.Position, Altitude: l.Altitude, Accuracy: l.Accuracy, Time: l.Time}); l.Time.IsZero() {
		v.Position.Time = now
	}
	return v.Position
}
