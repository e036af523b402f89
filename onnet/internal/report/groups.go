package report

import (
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

// Group reports the server's word on a group's emergency.
func (r *Reporter) Group(news core.GroupNews) {
	if o, ok := r.observer.(core.GroupObserver); ok {
		r.loop.Later(func(time.Time) { o.GroupChanged(news) })
	}
}

// SelectionAsked has the Client select a group.
func (r *Reporter) SelectionAsked(by ptt.UserID, group ptt.GroupID, done func(time.Time, error)) {
	r.loop.Later(func(now time.Time) {
		if o, ok := r.observer.(core.GroupObserver); ok {
			o.SelectionAsked(by, group, done)
		} else {
			done(now, fmt.Errorf("%w: this client selects no group", ptt.ErrWrongState))
		}
	})
}

// SelectionAnswered reports whether another user's selected group has changed.
func (r *Reporter) SelectionAnswered(user ptt.UserID, group ptt.GroupID, changed bool) {
	if o, ok := r.observer.(core.GroupObserver); ok {
		r.loop.Later(func(time.Time) { o.SelectionAnswered(user, group, changed) })
	}
}
