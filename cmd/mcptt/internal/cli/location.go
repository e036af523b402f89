package cli

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/mcptt-go/mcptt"
)

// Location prints the position and the state of its reports.
func (r *Remote) Location(ctx context.Context) error { return r.locate(ctx, http.MethodGet, nil) }

// SetPosition gives the daemon a position.
func (r *Remote) SetPosition(ctx context.Context, position mcptt.Position) error {
	return r.locate(ctx, http.MethodPut, position)
}

// ClearPosition withdraws it, and prints what is left.
func (r *Remote) ClearPosition(ctx context.Context) error {
	if err := r.do(ctx, http.MethodDelete, "/location", nil, nil); err != nil {
		return err
	}
	return r.Location(ctx)
}

func (r *Remote) locate(ctx context.Context, method string, body any) error {
	var where struct {
		mcptt.LocationStatus
		Position *mcptt.Position `json:"position,omitempty"`
	}
	if err := r.do(ctx, method, "/location", body, &where); err != nil {
		return err
	}
	return r.result(where, join("; ", describePosition(where.Position, time.Now()), describeLocating(where.LocationStatus)))
}

func describePosition(p *mcptt.Position, now time.Time) string {
	if p == nil {
		return ""
	}
	var altitude string
	if p.Altitude != nil {
		altitude = fmt.Sprintf("altitude %.0f m", *p.Altitude)
	}
	return join(", ", describeLocation(&p.Location), when(p.Accuracy > 0, fmt.Sprintf("within %.0f m", p.Accuracy)), altitude,
		when(!p.Time.IsZero(), fmt.Sprintf("%v old", max(now.Sub(p.Time), 0).Truncate(time.Second))))
}

var positionSources = map[mcptt.PositionSource]string{
	"": "no position", mcptt.PositionGiven: "position given", mcptt.PositionHost: "position from the host",
	mcptt.PositionGPSD: "position from gpsd", mcptt.PositionSetting: "fixed position",
}

// describeLocating returns "" for a daemon from before location reporting.
func describeLocating(s mcptt.LocationStatus) string {
	if s.Reporting == "" {
		return ""
	}
	return join("; ", join(", ", positionSources[s.Source], when(s.Stale, "STALE and not sent")), s.GPSDProblem,
		join(": ", "reporting "+string(s.Reporting), s.ReportProblem))
}

// describeLocationTrouble returns "" while there is none.
func describeLocationTrouble(s mcptt.LocationStatus) string {
	return when(s.Stale || s.GPSDProblem != "" || s.ReportProblem != "", describeLocating(s))
}
