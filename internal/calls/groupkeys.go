package calls

import (
	"errors"
	"fmt"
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
