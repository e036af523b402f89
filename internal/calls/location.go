package calls

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/core/position"
	"github.com/mcptt-go/mcptt/ptt"
)

// whereabouts is where the user is, and what the server has been told of it.
type whereabouts struct {
	sources position.Sources
	// staling rings when a position gets too old.
	staling   *core.Alarm
	reporting ptt.Reporting
	reportErr error
	// inEmergency is as the reporter last heard.
	inEmergency bool
}

// Position returns the current position, or else the last one, or nil.
func (b *Board) Position() (p *ptt.Position, status ptt.LocationStatus) {
	b.loop.Do(func(now time.Time) {
		p, _, _ = b.where.sources.Latest(now)
		status = b.locationStatus(now)
	})
	return p, status
}

// SetPosition takes a position from the host, or with nil withdraws it.
func (b *Board) SetPosition(p *ptt.Position) (err error) {
	b.loop.Do(func(now time.Time) {
		switch {
		case b.closed:
			err = ErrClosed
		case p == nil:
			b.where.sources.Withdraw()
		default:
			err = b.where.sources.Give(now, *p)
		}
		b.positionChanged(now)
	})
	return err
}

// HeardGPSD takes gpsd's latest fix, or why there is none.
func (b *Board) HeardGPSD(fix *ptt.Position, err error) {
	b.loop.Do(func(now time.Time) {
		b.where.sources.Heard(fix, err)
		b.positionChanged(now)
	})
}

func (b *Board) positionChanged(now time.Time) {
	if b.closed {
		b.where.staling.Stop()
		return
	}
	b.where.staling.Set(b.where.sources.Deadline(now))
	if server, ok := b.onNet.(core.Locating); ok {
		server.LocationReporter().Review(now)
	}
	b.publishStatus()
}

// position is what goes into alerts, emergency calls and floor requests.
func (b *Board) position() (ptt.Location, bool) {
	if p := b.where.sources.Current(time.Now()); p != nil {
		return p.Location, true
	}
	return ptt.Location{}, false
}

func (b *Board) locationStatus(now time.Time) ptt.LocationStatus {
	status := b.where.sources.Status(now)
	status.Reporting, status.ReportProblem = cmp.Or(b.where.reporting, ptt.ReportingIdle), errorText(b.where.reportErr)
	if b.profile.Positioning.NoReports {
		status.Reporting = ptt.ReportingOff
	} else if status.Reporting == ptt.ReportingOff { // a network that has since been closed said so
		status.Reporting = ptt.ReportingIdle
	}
	return status
}

// inEmergency is not set by listening to another's emergency call.
func (b *Board) inEmergency() bool {
	return slices.ContainsFunc(b.alerts.list, func(a *ptt.Alert) bool { return a.Own }) ||
		slices.ContainsFunc(b.calls, func(k *call) bool {
			return k.own == ptt.PriorityEmergency && k.shown.Priority == ptt.PriorityEmergency
		})
}

// reviewEmergency follows each change of a call or an alert.
func (b *Board) reviewEmergency() {
	if inEmergency := b.inEmergency(); inEmergency != b.where.inEmergency {
		b.where.inEmergency = inEmergency
		b.loop.Later(b.positionChanged)
	}
}

func (k *call) signalStart() {
	if server, ok := k.board.onNet.(core.Locating); ok && k.shown.Priority != ptt.PriorityEmergency {
		k.board.loop.Later(func(now time.Time) { server.LocationReporter().CallBegan(now, k.shown.Kind) })
	}
}

// The rest is core.Whereabouts.

func (o observer) Position(now time.Time) *ptt.Position { return o.where.sources.Current(now) }

func (o observer) Polled() bool { return o.where.sources.Host != nil }

func (o observer) InEmergency() bool { return o.inEmergency() }

func (o observer) ReportingChanged(state ptt.Reporting, err error) {
	o.where.reporting, o.where.reportErr = state, err
	o.loop.Later(func(time.Time) { o.publishStatus() })
}
