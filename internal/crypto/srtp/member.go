package srtp

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/ptt"
)

// replayStreams is how many streams, each of one sender, key and SSRC, are remembered.
const replayStreams = 4096

// Keys is the user's group keys, as core.GroupKeys describes them.
type Keys interface {
	Sending(now time.Time, group ptt.GroupID) (key *gmk.Key, until time.Time, err error)
	Receiving(now time.Time, group ptt.GroupID, id uint32) *gmk.Key
}

// Member is what all of a client's protected group calls share, on both networks: nothing
// ties a packet to a call, so neither indexes nor replay windows can be a call's own. It is
// safe for concurrent use.
type Member struct {
	*Ledger
	keys Keys
	// changes counts the calls of KeysChanged.
	changes atomic.Uint64

	mu      sync.Mutex
	windows recent[stream, Window]
}

// stream is what has one replay window.
type stream struct {
	mki  uint64
	ssrc uint32
	// lane parts a sender's runs and devices, whose indexes need not follow one another.
	lane uint32
}

// controlLane is no lane of voice.
const controlLane = lanes

// NewMember returns a member who has heard nothing.
func NewMember(keys Keys, ledger *Ledger) *Member {
	return &Member{Ledger: ledger, keys: keys, windows: recent[stream, Window]{limit: replayStreams}}
}

// KeysChanged must follow each revocation and expiry, for it to stop a talker who is being
// heard at the very next packet.
func (m *Member) KeysChanged() { m.changes.Add(1) }

// admit reports whether an authentic packet is new.
func (m *Member) admit(s stream, index uint64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	w := m.windows.get(s)
	if w == nil {
		w = m.windows.put(s, new(Window))
	}
	return w.Admit(index)
}
