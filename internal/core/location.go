package core

import (
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// Positioning is the settings for the user's position and its reports.
type Positioning struct {
	NoReports bool
	MaxAge    time.Duration
	// Server, if set, may configure reports and ask for them, as the PSI may.
	Server string
}

// Whereabouts is an Observer that knows where the user is. It is used on the loop.
type Whereabouts interface {
	// Position returns the current position, or nil.
	Position(now time.Time) *ptt.Position
	// Polled reports whether the position may change with no call of Review.
	Polled() bool
	// InEmergency reports whether the user has an alert, or an emergency call of their own.
	InEmergency() bool
	// ReportingChanged takes the state of reporting, and why it is failing.
	ReportingChanged(state ptt.Reporting, err error)
}

// Locating is a ServerCarrier that reports where the user is.
type Locating interface{ LocationReporter() LocationReporter }

// LocationReporter hears what may call for a report. It is used on the loop.
type LocationReporter interface {
	// Review follows a change of the position or of InEmergency.
	Review(now time.Time)
	// CallBegan follows the start of a call that is no emergency.
	CallBegan(now time.Time, kind ptt.Kind)
}
