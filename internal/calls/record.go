package calls

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// renewRecord is how often the record of unchanged calls is written, so that its age
	// says how long the client has been away.
	renewRecord = maxAbsence / 2
	// identityLag is how long after a call is up its session identity may come.
	identityLag = time.Second
)

// StoredCalls is the calls that the user is in, in the form of calls.json.
type StoredCalls struct {
	User  ptt.UserID   `json:"user"`
	Calls []storedCall `json:"calls"`
}

type storedCall struct {
	Kind   ptt.Kind   `json:"kind"`
	Target ptt.Target `json:"target"`
	// Caller and Priority are only ever shown.
	Caller   ptt.UserID   `json:"caller,omitempty"`
	Priority ptt.Priority `json:"priority"`
	// OnServer is set if the call has had a network leg, and Identity is the server's name for it.
	OnServer bool   `json:"on_server"`
	Identity string `json:"session_identity,omitempty"`
	Pinned   bool   `json:"sidelink_only,omitempty"`
	// SeenAt is when the user was last known to be in the call. It is zero in memory
	// while they still are.
	SeenAt time.Time `json:"seen_at"`
}

// record keeps calls.json up to date. It belongs to the loop.
type record struct {
	board *Board
	store func(StoredCalls) error
	alarm *core.Alarm
	// calls is what the file should hold, and spare is room for comparing.
	calls, spare []storedCall
	renewAt      time.Time
	// owed is set until a write begins, and failing until one succeeds.
	owed, failing bool
}

// review has the file written if the calls have changed, or the record is growing old.
// Closing ends the calls but not their record: an upgrade is a restart too.
func (r *record) review(now time.Time) {
	b := r.board
	if r.store == nil || b.closed {
		return
	}
	next := r.spare[:0]
	for _, k := range b.calls {
		if k.shown.State == ptt.Active {
			next = append(next, k.stored())
		}
	}
	inCall := len(next) > 0
	for _, a := range b.absences.list {
		if !a.back {
			next = append(next, a.storedCall)
		}
	}
	changed := !slices.Equal(next, r.calls)
	r.calls, r.spare = next, r.calls
	if changed || (inCall && !now.Before(r.renewAt)) {
		r.renewAt = now.Add(renewRecord)
		if !r.owed {
			r.owed = true
			b.background.Go(r.save)
		}
	}
	switch {
	case !inCall:
		r.alarm.Stop()
	case changed:
		r.alarm.Set(now.Add(identityLag))
	case !r.alarm.Pending():
		r.alarm.Set(r.renewAt)
	}
}

// close brings the record's time up to date.
func (r *record) close(now time.Time) {
	r.renewAt = now
	r.review(now)
	r.alarm.Stop()
}

func (k *call) stored() storedCall {
	k.noteIdentity()
	s := &k.shown
	return storedCall{
		Kind: s.Kind, Target: s.Target, Caller: s.Caller, Priority: s.Priority,
		OnServer: k.onServer, Identity: k.identity, Pinned: k.pinned,
	}
}

// save runs off the loop, and returns once the file holds what was owed.
func (r *record) save() {
	b := r.board
	b.savingCalls.Lock()
	defer b.savingCalls.Unlock()
	var stored *StoredCalls
	b.loop.Do(func(now time.Time) {
		if !r.owed {
			return
		}
		r.owed, stored = false, &StoredCalls{User: b.profile.User, Calls: append([]storedCall{}, r.calls...)}
		for i := range stored.Calls {
			if call := &stored.Calls[i]; call.SeenAt.IsZero() {
				call.SeenAt = now.UTC().Truncate(time.Second)
			}
		}
	})
	if stored != nil {
		err := r.store(*stored)
		b.loop.Do(func(time.Time) { r.report(err) })
	}
}

// report warns of the first of a run of failures.
func (r *record) report(err error) {
	if err != nil && !r.failing {
		r.board.warn(core.Notice{Err: fmt.Errorf("calls cannot be rejoined after a restart: %w", err)})
	}
	r.failing = err != nil
}

// warn tells the user and the log.
func (b *Board) warn(notice core.Notice) {
	b.log.Warn(notice.Err.Error())
	notice.Kind = ptt.NoticeWarning
	observer{b}.Notice(notice)
}
