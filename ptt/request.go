package ptt

import "time"

// CallRequest asks for a call. Only Kind and Target are required.
type CallRequest struct {
	Kind   Kind   `json:"kind"`
	Target Target `json:"target"`
	// Network is where the call starts; by default the server's, while it answers.
	// A call asked for on the sidelink stays there.
	Network  Network  `json:"network,omitempty"`
	Priority Priority `json:"priority,omitempty"`
	// Commencement applies to a private call.
	Commencement Commencement `json:"commencement,omitempty"`
	// Talk presses PTT with the call, for DefaultLease.
	Talk bool `json:"talk,omitempty"`
	// NoFloorControl lets both ends of a private call talk at once.
	NoFloorControl bool `json:"no_floor_control,omitempty"`
	// ToAlias makes Target a functional alias, whose holder gets a private call.
	ToAlias bool `json:"to_alias,omitempty"`
}

// A press is a lease, so that a caller who goes away leaves no open microphone.
const (
	DefaultLease = 30 * time.Second
	MaxLease     = 5 * time.Minute
)

// PressOptions adjusts a press. The zero value suits most.
type PressOptions struct {
	// Lease is how long the press lasts unless renewed; 0 is DefaultLease.
	Lease time.Duration
	// Network sends this one talk burst on that network alone.
	Network Network
}
