package calls

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

// watchGroupKeys has the status follow the group keys, for the board's life.
func (b *Board) watchGroupKeys() {
	if b.groupKeys != nil {
		b.loop.Do(func(time.Time) { b.groupKeys.Watch(func(time.Time) { b.publishStatus() }) })
	}
}

// showGroupKeys completes a status. The user is not ready on the network for the moment in
// which a missing key is on its way from there.
func (b *Board) showGroupKeys(s *ptt.Status) {
	for i := range b.profile.Groups {
		if group := &b.profile.Groups[i]; group.NeedsKey() && b.groupKeys != nil {
			key, _, err := b.groupKeys.Sending(time.Now(), group.ID)
			status := ptt.GroupKeyStatus{Group: group.ID, Problem: errorText(err)}
			if err == nil {
				status.KeyID = fmt.Sprintf("%08x", key.ID())
			}
			s.GroupKeys = append(s.GroupKeys, status)
			if on := s.OnNet; errors.Is(err, core.ErrGroupKeysAwaited) && on != nil && on.Ready {
				on.Ready, on.Problem = false, string(group.ID)+": "+status.Problem
				s.Ready = s.OffNet != nil && s.OffNet.Enabled && s.OffNet.Reachable
			}
		}
	}
}

// awaitKey seeks a call whose invitation has overtaken the group's key. The server will not
// invite the user twice.
func (as *absences) awaitKey(now time.Time, notice core.Notice) {
	missed, target := notice.Missed, ptt.Target(notice.Group)
	a := &absence{origin: unkeyed, keyless: notice.Err, server: search{open: true}, storedCall: storedCall{
		Kind: missed.Kind, Target: target, Caller: notice.User, Priority: missed.Priority, OnServer: true, Identity: missed.Identity, SeenAt: now,
	}}
	if _, err := a.identity(); err != nil || !isGroupCall(a.Kind) {
		return
	}
	if i := slices.IndexFunc(as.list, func(old *absence) bool { return old.Target == target && isGroupCall(old.Kind) }); i >= 0 {
		as.drop(now, as.list[i]) // the group has a later call
	}
	if len(as.list) < maxAbsences {
		as.list = append(as.list, a)
		as.review(now)
	}
}

// waitsForKey takes the outcome of a try, and reports whether it is to be made again when
// the keys or the settings change. A user who waits is given the error instead.
func (as *absences) waitsForKey(a *absence, err error) bool {
	told := a.keyless != nil
	if a.keyless = nil; !errors.Is(err, core.ErrNoGroupKey) || a.wish != nil {
		return false
	}
	if a.keyless = err; !told {
		as.tell(a, "is not rejoined yet", err)
	}
	return true
}
