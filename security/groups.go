package security

import (
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// Group describes the keys of one group, and holds no secret.
type Group struct {
	ID ptt.GroupID `json:"id"`
	// Protected is set if the group's calls need a key.
	Protected bool `json:"protected"`
	// Keys are in order of activation.
	Keys []GroupKey `json:"keys"`
	// KeyedUntil is when the unbroken run of keys that covers the present ends, if it does.
	KeyedUntil time.Time `json:"keyed_until,omitzero"`
	// Waiting counts the key messages that cannot be opened yet, for want of the user's
	// KMS keys or because their signer is not configured.
	Waiting int `json:"waiting,omitempty"`
	// Problem says why a protected group has no key to send under.
	Problem string `json:"problem,omitempty"`
	// Delivery says why the latest keys may not have arrived: a key message was refused or
	// waits, or the subscription has failed.
	Delivery string `json:"delivery,omitempty"`
}

// GroupKey describes a group master key (GMK).
type GroupKey struct {
	// ID is the GMK-ID, as eight hex digits.
	ID     string        `json:"id"`
	State  GroupKeyState `json:"state"`
	Signer UserID        `json:"signer"`
	// Text is the group server's name for the key.
	Text string `json:"text,omitempty"`
	// Gateway is set if the group server says that a security gateway has the key too.
	Gateway   bool      `json:"gateway,omitempty"`
	ValidFrom time.Time `json:"valid_from,omitzero"`
	ValidTo   time.Time `json:"valid_to,omitzero"`
}

// GroupKeyState is what a group key is good for.
type GroupKeyState string

// The states of a group key. The user talks under the one that is current, and also hears
// those that are pending or replaced.
const (
	GroupKeyPending  GroupKeyState = "pending"
	GroupKeyCurrent  GroupKeyState = "current"
	GroupKeyReplaced GroupKeyState = "replaced"
	GroupKeyExpired  GroupKeyState = "expired"
	GroupKeyRevoked  GroupKeyState = "revoked"
)
