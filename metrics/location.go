package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt-go/mcptt"
)

var reportingStates = []mcptt.Reporting{mcptt.ReportingOff, mcptt.ReportingIdle, mcptt.ReportingActive, mcptt.ReportingFailing}

// locationMetrics never say where the user is.
type locationMetrics struct{ current, reporting *prometheus.Desc }

func newLocationMetrics(s *snapshots) locationMetrics {
	return locationMetrics{
		current:   s.describe("mcptt_position_current", "1 while there is a position that is recent enough to be sent."),
		reporting: s.describe("mcptt_location_reporting", "1 for the current state of location reporting, 0 for the others.", "state"),
	}
}

func (m locationMetrics) collect(out scrape, status mcptt.Status) {
	out.flag(m.current, status.Location.Source != "" && !status.Location.Stale)
	if status.OnNet != nil {
		for _, state := range reportingStates {
			out.flag(m.reporting, status.Location.Reporting == state, string(state))
		}
	}
}
