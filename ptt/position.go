package ptt

import "time"

// Position is where the user was at some time.
type Position struct {
	Location
	// Altitude is in metres above the WGS 84 ellipsoid, or nil if unknown.
	Altitude *float64 `json:"altitude,omitempty"`
	// Accuracy is the horizontal uncertainty in metres, or 0 if unknown.
	Accuracy float64 `json:"accuracy,omitempty"`
	// Time is when it was measured. It is zero from a source that does not say.
	Time time.Time `json:"time,omitzero"`
}

// PositionSource says where a position comes from.
type PositionSource string

// The sources. The first that has a current position is used.
const (
	PositionGiven   PositionSource = "given" // by Client.SetPosition, or its REST route
	PositionHost    PositionSource = "host"  // by WithLocation
	PositionGPSD    PositionSource = "gpsd"
	PositionSetting PositionSource = "setting"
)

// Reporting is the state of location reporting.
type Reporting string

// The states of location reporting.
const (
	ReportingOff     Reporting = "off"     // by the setting
	ReportingIdle    Reporting = "idle"    // the server has set no trigger
	ReportingActive  Reporting = "active"  // it has
	ReportingFailing Reporting = "failing" // a report waits for the server, or was refused
)

// LocationStatus is the location part of Status. It never holds a position.
type LocationStatus struct {
	// Source is empty while there is no position.
	Source PositionSource `json:"source,omitempty"`
	// Stale is set while the only position is too old to be sent.
	Stale bool `json:"stale,omitempty"`
	// GPSDProblem says that gpsd is down or has no fix.
	GPSDProblem string    `json:"gpsd_problem,omitempty"`
	Reporting   Reporting `json:"reporting"`
	// ReportProblem says why reporting is failing.
	ReportProblem string `json:"report_problem,omitempty"`
}
