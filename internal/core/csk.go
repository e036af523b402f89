package core

import (
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/ptt"
)

// CSKMessages makes and reads the messages that carry a client-server key, with the
// user's keys from the KMS. Env.Keys is one, if it can. server is the server's security identity.
type CSKMessages interface {
	// CanSeal says why no key could be sealed now, with the cure.
	CanSeal(now time.Time) error
	// OnImport has changed called on the loop after each import of keys. It replaces an
	// earlier one.
	OnImport(changed func(now time.Time))
	// NewUpload and OpenDownload are slow, and run off the loop. A message opens only once.
	NewUpload(server ptt.UserID) (*csk.Key, error)
	OpenDownload(server ptt.UserID, message []byte) (*csk.Key, error)
}
