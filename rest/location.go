package rest

import (
	"time"

	"github.com/mcptt-go/mcptt"
)

// A position goes into no note, since those are logged.

func (a *API) location(*request) (reply, error) {
	position, status := a.client.Position()
	return ok(struct {
		mcptt.LocationStatus
		Position *mcptt.Position `json:"position,omitempty"`
	}{status, position}), nil
}

func (a *API) setPosition(r *request) (reply, error) {
	var body struct {
		Latitude  *float64 `json:"latitude"`
		Longitude *float64 `json:"longitude"`
		Altitude  *float64 `json:"altitude"`
		Accuracy  float64  `json:"accuracy"`
		Time      string   `json:"time"`
	}
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	if body.Latitude == nil || body.Longitude == nil {
		return reply{}, invalid("give both latitude and longitude, in degrees")
	}
	position := mcptt.Position{
		Location: mcptt.Location{Latitude: *body.Latitude, Longitude: *body.Longitude}, Altitude: body.Altitude, Accuracy: body.Accuracy,
	}
	if body.Time != "" {
		var err error
		if position.Time, err = time.Parse(time.RFC3339, body.Time); err != nil {
			return reply{}, invalid("time is not a date and a time with a zone, such as 2026-03-01T08:00:00Z; leave it out for now")
		}
	}
	if err := a.client.SetPosition(position); err != nil {
		return reply{}, err
	}
	return a.location(r)
}

func (a *API) clearPosition(*request) (reply, error) { return noContent, a.client.ClearPosition() }
