package calls

import (
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// The fake server takes each request, and leaves the rest to the test.

func (f *fakeCarrier) EndEmergency(now time.Time, _ ptt.GroupID, _ ptt.Priority, done func(time.Time, error)) {
	done(now, nil)
}

func (f *fakeCarrier) SelectFor(now time.Time, _ ptt.UserID, _ ptt.GroupID, done func(time.Time, error)) {
	done(now, nil)
}
