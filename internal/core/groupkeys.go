package core

import (
	"errors"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/ptt"
)

// GroupKey is a group master key.
type GroupKey = gmk.Key

// ErrNoGroupKey is wrapped by every reason for which a group has no key to send under.
var ErrNoGroupKey = gmk.ErrNoKey

// ErrGroupKeysAwaited is given to Followed while service has just begun, and the group server
// has yet to answer. A group without a key then has it as its reason.
var ErrGroupKeysAwaited = errors.New("the group server is being asked for its keys")

// GroupKeys is the user's group master keys. Sending and Receiving never block, and may be
// called from anywhere.
type GroupKeys interface {
	// Sending returns the key for a burst that starts now, or the cause and the cure of
	// there being none. Unless keys arrive, the answer holds until then; zero is for good.
	Sending(now time.Time, group ptt.GroupID) (key *GroupKey, until time.Time, err error)
	// Receiving returns the group's key with this GMK-ID, or nil if it is unknown, revoked
	// or expired. It does not allocate.
	Receiving(now time.Time, group ptt.GroupID, id uint32) *GroupKey
	// Watch has changed called on the loop whenever either answer may differ, at an
	// activation or an expiry too. Watch and stop are called on the loop.
	Watch(changed func(now time.Time)) (stop func())
}

// GroupKeyInbox takes what the subscriptions to key documents bring. Its methods are called
// on the loop, and do not call back.
type GroupKeyInbox interface {
	// Deliver hands over the xcap-diff body of a NOTIFY, which is opened off the loop. done
	// is then called on the loop, unless later notices have taken its place.
	Deliver(group ptt.GroupID, notice []byte, done func())
	// Followed says why a group's subscription brings no keys, or with nil that nothing is amiss.
	Followed(group ptt.GroupID, err error)
}

// NeedsKey reports whether the group's calls need a group key. On the network, floor
// control is under the client-server key instead.
func (g *Group) NeedsKey() bool { return g.ProtectVoice || g.ProtectFloor && g.Multicast.IsValid() }
