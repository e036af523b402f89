package daemon

import "github.com/mcptt-go/mcptt"

// logLocation tells of the position's source and of its reports, and never of the position.
func (d *daemon) logLocation(before, now mcptt.LocationStatus) {
	if before.Reporting == "" {
		before.Reporting = mcptt.ReportingIdle
	}
	if now != before {
		attrs := withoutEmpty("source", string(now.Source), "gpsd_problem", now.GPSDProblem, "reporting", string(now.Reporting))
		d.log.Info("location", append(attrs, "stale", now.Stale)...)
	}
}
