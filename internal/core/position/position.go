// Package position knows where the user is: it chooses among the sources, reads
// gpsd, and keeps positions out of traces. None of its errors holds a position.
package position

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// maxAhead is how far the clock of whoever gives a position may be ahead of ours.
	maxAhead = time.Minute
	// maxAltitude is what TS 23.032 6.3 can code.
	maxAltitude = 1<<15 - 1
)

// Check says what is wrong with a position.
func Check(p ptt.Position) error {
	// Each test is written so that NaN fails it.
	switch {
	case !within(p.Latitude, 90):
		return fmt.Errorf("%w: latitude is not between -90 and 90 degrees", ptt.ErrInvalid)
	case !within(p.Longitude, 180):
		return fmt.Errorf("%w: longitude is not between -180 and 180 degrees", ptt.ErrInvalid)
	case p.Altitude != nil && !within(*p.Altitude, maxAltitude):
		return fmt.Errorf("%w: altitude is not between -%d and %[2]d metres; leave it out if it is unknown", ptt.ErrInvalid, maxAltitude)
	case p.Accuracy < 0 || !within(p.Accuracy, math.MaxFloat64):
		return fmt.Errorf("%w: accuracy is not a distance in metres; leave it out if it is unknown", ptt.ErrInvalid)
	}
	return nil
}

func within(value, limit float64) bool { return math.Abs(value) <= limit }

// Sources holds what each source last said. It does no I/O.
type Sources struct {
	// Host, if set, is asked each time. What it returns counts as current, as does Fixed.
	Host   func() (ptt.Location, bool)
	Fixed  *ptt.Location
	MaxAge time.Duration

	given, gpsd *ptt.Position
	gpsdErr     error
}

// Give takes a position from the host. One that is older than the last is passed over.
func (s *Sources) Give(now time.Time, p ptt.Position) error {
	if err := Check(p); err != nil {
		return err
	}
	if p.Time.IsZero() {
		p.Time = now
	}
	if p.Time.Sub(now) > maxAhead {
		return fmt.Errorf("%w: the position's time is in the future; set the clock, or leave the time out", ptt.ErrInvalid)
	}
	p.Time = now.Add(-max(now.Sub(p.Time), 0)) // with now's monotonic reading
	if s.given == nil || !p.Time.Before(s.given.Time) {
		s.given = clone(p)
	}
	return nil
}

// Withdraw forgets that position.
func (s *Sources) Withdraw() { s.given = nil }

// Heard takes gpsd's latest fix, or why there is none. The last fix lasts until it is stale.
func (s *Sources) Heard(fix *ptt.Position, err error) { s.gpsd, s.gpsdErr = cmp.Or(fix, s.gpsd), err }

// Latest returns the current position, or else the newest stale one, or nil.
func (s *Sources) Latest(now time.Time) (p *ptt.Position, source ptt.PositionSource, stale bool) {
	if s.isCurrent(now, s.given) {
		return clone(*s.given), ptt.PositionGiven, false
	}
	if s.Host != nil {
		if at, known := s.Host(); known && Check(ptt.Position{Location: at}) == nil {
			return &ptt.Position{Location: at}, ptt.PositionHost, false
		}
	}
	switch {
	case s.isCurrent(now, s.gpsd):
		return clone(*s.gpsd), ptt.PositionGPSD, false
	case s.given != nil && (s.gpsd == nil || s.given.Time.After(s.gpsd.Time)):
		return clone(*s.given), ptt.PositionGiven, true
	case s.gpsd != nil:
		return clone(*s.gpsd), ptt.PositionGPSD, true
	case s.Fixed != nil: // last, since a device that has had a fix may be far from there
		return &ptt.Position{Location: *s.Fixed}, ptt.PositionSetting, false
	}
	return nil, "", false
}

// Current returns the position that may be sent, or nil.
func (s *Sources) Current(now time.Time) *ptt.Position {
	if p, _, stale := s.Latest(now); !stale {
		return p
	}
	return nil
}

// isCurrent goes by both clocks: the monotonic one stands still while the device
// is suspended, and the other may be set back.
func (s *Sources) isCurrent(now time.Time, p *ptt.Position) bool {
	return p != nil && max(now.Sub(p.Time), now.Round(0).Sub(p.Time)) < s.MaxAge
}

// Deadline returns when a position next goes stale, or the zero time.
func (s *Sources) Deadline(now time.Time) (next time.Time) {
	for _, p := range [...]*ptt.Position{s.given, s.gpsd} {
		if s.isCurrent(now, p) && (next.IsZero() || p.Time.Add(s.MaxAge).Before(next)) {
			next = p.Time.Add(s.MaxAge)
		}
	}
	return next
}

// Status leaves the reporting out.
func (s *Sources) Status(now time.Time) (status ptt.LocationStatus) {
	_, status.Source, status.Stale = s.Latest(now)
	if s.gpsdErr != nil {
		status.GPSDProblem = s.gpsdErr.Error()
	} else if s.gpsd != nil && !s.isCurrent(now, s.gpsd) {
		status.GPSDProblem = errNoFix.Error()
	}
	return status
}

func clone(p ptt.Position) *ptt.Position {
	if p.Altitude != nil {
		p.Altitude = new(*p.Altitude)
	}
	return &p
}
