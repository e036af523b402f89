package lab

import (
	"fmt"
	"log/slog"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// These are the participating function's side of location reporting (TS 24.379 13.2).

const locationRoot = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">%s</location-info>`

// LocationPlan returns a configuration that asks for the position at log-on, and then
// every so often and after so many metres, where those are not 0.
func LocationPlan(every time.Duration, metres uint) []byte {
	var triggers string
	if every > 0 {
		triggers += fmt.Sprintf(`<PeriodicReport TriggerId="periodic">%d</PeriodicReport>`, max(every/time.Second, 1))
	}
	if metres > 0 {
		triggers += fmt.Sprintf(`<TravelledDistance TriggerId="distance">%d</TravelledDistance>`, metres)
	}
	return fmt.Appendf(nil, locationRoot, `<Configuration ConfigScope="Full"><NonEmergencyLocationInformation><GeographicalCoordinate/>`+
		`<minimumIntervalLength>1</minimumIntervalLength></NonEmergencyLocationInformation><TriggeringCriteria>`+triggers+
		`<McpttSignallingEvent><InitialLogOn TriggerId="log-on"/></McpttSignallingEvent></TriggeringCriteria></Configuration>`)
}

// configureLocation follows each authorisation.
func (s *Server) configureLocation(u *user) {
	if s.config.Location != nil && u.authorised() {
		s.sendLocation(u, s.config.Location, func(status int) {
			if status/100 != 2 {
				s.log(slog.LevelWarn, "location configuration not taken", "user", u.id, "status", status)
			}
		})
	}
}

// RequestLocation asks a user for a report, and returns the SIP status of the answer.
func (s *Server) RequestLocation(id ptt.UserID) int {
	return s.SendLocation(id, fmt.Appendf(nil, locationRoot, `<Request RequestId="r`+strconv.FormatUint(s.locationRequests.Add(1), 10)+`"/>`))
}

// SendLocation sends a user a location-info document as it is, and returns the SIP
// status of the answer: 404 for a user who is not in service, and 408 for none.
func (s *Server) SendLocation(id ptt.UserID, document []byte) int {
	answered := make(chan int, 1)
	s.loop.Do(func(time.Time) {
		if u := s.usersByID[id]; u != nil && u.authorised() {
			s.sendLocation(u, document, func(status int) { answered <- status })
		} else {
			answered <- 404
		}
	})
	select {
	case status := <-answered:
		return status
	case <-s.ctx.Done():
		return 408
	}
}

func (s *Server) sendLocation(u *user, document []byte, done func(status int)) {
	request := sipua.Request{Method: sip.MESSAGE, Headers: serviceHeaders(sipua.Header("P-Asserted-Identity", "<"+u.psi+">"))}
	body := sipbody.Body{Info: &sipbody.Info{RequestURI: ptt.Target(u.id)}, LocationOrder: &sipbody.LocationOrder{Document: document}}
	s.send(u, s.dialogWith(u), request, body, func(_ time.Time, result outcome) { done(result.status) })
}

func (s *Server) located(now time.Time, u *user, r *request) reply {
	if r.body.Location == nil {
		return badRequest("No Location Report")
	}
	s.noteReport(now, u.id, r.body.Location)
	return status(200)
}
