package mcptt

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls"
	"github.com/mcptt-go/mcptt/ptt"
)

// Status returns a snapshot of the client.
func (c *Client) Status() Status { return c.board.Status() }

// WaitReady waits until a call can be placed on the network that the client
// prefers: the server's, if the mode uses it. Its error says what was missing.
func (c *Client) WaitReady(ctx context.Context) error {
	changes := c.Subscribe(EventStatus)
	defer changes.Close()
	for {
		status, problem := c.Status(), "the client is not started, or its sidelink is down"
		if off := status.OffNet; off != nil && off.Enabled {
			problem = cmp.Or(off.Problem, problem)
		}
		if on := status.OnNet; on != nil && on.Enabled {
			status.Ready, problem = on.Ready, cmp.Or(on.Problem, "the server has not answered")
		}
		if logon := status.Logon; logon != nil && logon.Problem != "" && !strings.Contains(problem, logon.Problem) {
			problem += "; " + logon.Problem
		}
		if status.Ready {
			return nil
		}
		select {
		case _, open := <-changes.Events():
			if !open {
				return calls.ErrClosed
			}
		case <-ctx.Done():
			return fmt.Errorf("%w: %s: %w", ErrUnavailable, problem, context.Cause(ctx))
		}
	}
}

// SetMode chooses the networks, as a change of the mode setting made by whoever by
// names. Calls on a network that is left end, unless they can move to the sidelink.
func (c *Client) SetMode(mode Mode, by string) (err error) {
	if mode != ModeAuto && mode != ModeOnNetwork && mode != ModeOffNetwork {
		return fmt.Errorf("%w: mode is %q; use auto, on-network or off-network", ErrInvalid, mode)
	}
	if mode == ModeOffNetwork {
		err = c.settings.Config().Permissions.Require(AllowManualSwitch)
	}
	if err == nil {
		_, err = c.settings.Patch(fmt.Appendf(nil, `{"mode":%q}`, mode), ChangeOptions{By: by})
	}
	return err
}

// Sessions returns the pre-established sessions.
func (c *Client) Sessions() []Session { return c.board.Sessions() }

// OpenSession sets up a pre-established session beyond those that the settings
// keep ready, and returns at once.
func (c *Client) OpenSession() (session Session, err error) {
	err = c.board.OnServer(func(now time.Time) (err error) {
		session, err = c.open.Load().server.OpenSession(now)
		return err
	})
	return session, err
}

// CloseSession releases a session, and ends the call on it. If that leaves fewer
// than the settings ask for, a new one is set up.
func (c *Client) CloseSession(id SessionID) error {
	return c.board.OnServer(func(now time.Time) error { return c.open.Load().server.CloseSession(now, id) })
}

// SetPosition says where the user is; a zero Time is now. It goes before every other
// source until it is older than positioning.max_age.
func (c *Client) SetPosition(position Position) error { return c.board.SetPosition(&position) }

// ClearPosition withdraws what SetPosition gave.
func (c *Client) ClearPosition() error { return c.board.SetPosition(nil) }

// Position returns the current position, or else the last one, or nil. The status says
// where it comes from, and whether it is stale.
func (c *Client) Position() (*Position, LocationStatus) { return c.board.Position() }

// Position is a Location with its Time, and its Altitude and Accuracy in metres where known.
type Position = ptt.Position

// LocationStatus is the location part of Status. It never holds a position.
type LocationStatus = ptt.LocationStatus

// PositionSource says where a position comes from.
type PositionSource = ptt.PositionSource

// The sources. The first that has a current position is used.
const (
	PositionGiven   = ptt.PositionGiven // by SetPosition, or its REST route
	PositionHost    = ptt.PositionHost  // by WithLocation
	PositionGPSD    = ptt.PositionGPSD
	PositionSetting = ptt.PositionSetting
)

// Reporting is the state of location reporting.
type Reporting = ptt.Reporting

// The states of location reporting.
const (
	ReportingOff     = ptt.ReportingOff     // by the setting
	ReportingIdle    = ptt.ReportingIdle    // the server has set no trigger
	ReportingActive  = ptt.ReportingActive  // it has
	ReportingFailing = ptt.ReportingFailing // a report waits for the server, or was refused
)
