package calls

import (
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// watchGroupKeys has the status follow the group keys, for the board's life.
func (b *Board) watchGroupKeys() {
	if b.groupKeys != nil {
		b.loop.Do(func(time.Time) { b.groupKeys.Watch(func(time.Time) { b.publishStatus() }) })
	}
}

func (b *Board) groupKeyStatus() (statuses []ptt.GroupKeyStatus) {
	for i := range b.profile.Groups {
		if group := &b.profile.Groups[i]; group.NeedsKey() && b.groupKeys != nil {
			key, _, err := b.groupKeys.Sending(time.Now(), group.ID)
			status := ptt.GroupKeyStatus{Group: group.ID, Problem: errorText(err)}
			if err == nil {
				status.KeyID = fmt.Sprintf("%08x", key.ID())
			}
			statuses = append(statuses, status)
		}
	}
	return statuses
}
