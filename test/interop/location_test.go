//go:build linux

package interop

import "github.com/mcptt-go/mcptt"

// locationStory is told in the long form only, since its reports are a second apart.
func locationStory(s *stage) {
	s.ready()
	s.hear("story: session up") // a cue could overtake the ACK
	s.check(s.SetPosition(mcptt.Position{Location: mcptt.Location{Latitude: 60.17, Longitude: 24.94}, Accuracy: 50}))
	s.cue()
	s.hear("story: configured", "story: log-on reported")
	s.check(s.SetPosition(mcptt.Position{Location: mcptt.Location{Latitude: -33.45, Longitude: -70.67}}))
	s.hear("story: distance reported")
	s.cue()
	s.hear("story: done")
	s.want(len(s.Alerts()) == 0 && s.Status().Location.Reporting == mcptt.ReportingActive, "reporting, or has an alert")
}
