package mcptttest

import (
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab"
)

// UserView is what the control room sees of one user.
type UserView struct {
	User      mcptt.UserID
	InService bool
	// Position is the last that a report or an alert gave, or nil.
	Position *mcptt.Position
	// Alerts are the groups in which the user's emergency alert stands.
	Alerts []mcptt.GroupID
	// Aliases are the functional aliases that the user holds.
	Aliases []mcptt.AliasID
	// Reports are the latest 64 location reports, oldest first.
	Reports []LocationReport
}

// LocationReport is a location report as it reached the server.
type LocationReport struct {
	At        time.Time
	Emergency bool
	// Request is the ID of the request that it answers, and Triggers are those that fired.
	Request  string
	Triggers []string
	// Position is nil if the report had none.
	Position *mcptt.Position
}

// View returns what the server knows of a user, which is nothing while it is dead.
func (s *Server) View(user mcptt.UserID) UserView {
	view := UserView{User: user}
	s.ifAlive(func(running *lab.Server) {
		for _, u := range running.View() {
			if u.User == user {
				view = viewOf(u)
			}
		}
	})
	return view
}

func viewOf(u lab.UserView) UserView {
	view := UserView{User: u.User, InService: u.InService, Position: u.Position, Alerts: u.Alerts, Aliases: u.Aliases}
	for _, report := range u.Reports {
		view.Reports = append(view.Reports, LocationReport(report))
	}
	return view
}

// SendLocation sends a user a location-info document (TS 24.379 annex F.3) as it is: a
// configuration or a request. It returns the SIP status of the answer, which is 404 for a
// user who is not in service and 408 if none came. See also Options.LocationConfig.
func (s *Server) SendLocation(user mcptt.UserID, document string) (status int) {
	return s.ask(func(running *lab.Server) int { return running.SendLocation(user, []byte(document)) })
}

// RequestLocation is SendLocation with a request. The report follows the answer.
func (s *Server) RequestLocation(user mcptt.UserID) (status int) {
	return s.ask(func(running *lab.Server) int { return running.RequestLocation(user) })
}

// ask lets go of the server while it waits, so that it can be thawed or killed meanwhile.
func (s *Server) ask(question func(*lab.Server) int) int {
	var alive *lab.Server
	if s.ifAlive(func(running *lab.Server) { alive = running }); alive == nil {
		return 404
	}
	return question(alive)
}
