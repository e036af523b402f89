package calls

import (
	"time"

	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// maxMembers bounds the members remembered for one call.
const maxMembers = 256

// members remembers on which networks the others in a call were heard, and when last.
type members map[ptt.UserID]perNetwork[time.Time]

// noteMember takes a talker or a caller. Talk on the sidelink while the server's floor
// is taken is a copy, perhaps a relay's, and says nothing of who is only there.
func (k *call) noteMember(now time.Time, l *leg, user ptt.UserID) {
	k.hear(now, l, user)
	if k.reach == nil || user == "" || user == k.board.profile.User {
		return
	}
	heard, known := k.members[user]
	if !known && len(k.members) >= maxMembers {
		return
	}
	if *heard.of(l.status.Network) = now; l == k.off && k.on.taken() {
		*heard.of(ptt.OnNetwork) = now
	}
	k.members[user] = heard
}

// lapse returns when the last of those heard only on the sidelink will be forgotten. It
// is the zero time if there is none. It forgets those who are overdue.
func (m members) lapse(now time.Time, memory time.Duration) (at time.Time) {
	for user, heard := range m {
		on, off := *heard.of(ptt.OnNetwork), *heard.of(ptt.OffNetwork)
		switch {
		case now.Sub(on) >= memory && now.Sub(off) >= memory:
			delete(m, user)
		case off.Sub(on) > media.MaxBacklog && off.Add(memory).After(at): // a leg may lag by that much
			at = off.Add(memory)
		}
	}
	return at
}
