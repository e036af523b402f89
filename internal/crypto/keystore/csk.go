package keystore

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

// These implement core.CSKMessages. No client-server key is ever stored.

var _ core.CSKMessages = (*Store)(nil)

type cskMessages struct {
	// began is when the store was opened.
	began    time.Time
	onImport atomic.Pointer[func(time.Time)]
}

var errNoUserKeys = errors.New("the user has no keys from the KMS for the present time; log on, import them, or name them in security.key_files")

// CanSeal says why no key could be sealed now.
func (s *Store) CanSeal(now time.Time) error {
	if _, held := s.Ring().Expiry(now); !held {
		return errNoUserKeys
	}
	return nil
}

// OnImport has changed called on the loop after each import.
func (s *Store) OnImport(changed func(time.Time)) { s.onImport.Store(&changed) }

func (s *Store) tellOfImport() {
	if changed := s.onImport.Load(); changed != nil {
		s.config.Loop.Do(*changed)
	}
}

// NewUpload returns a new key, sealed to the server.
func (s *Store) NewUpload(server ptt.UserID) (*csk.Key, error) {
	return csk.NewUpload(s.Ring(), server, time.Now())
}

// OpenDownload returns a key of the server's. One that an earlier run has sent under must
// not come back, so the record of its message is on disk before the key is given out.
// With no disk, only the message's date can tell.
func (s *Store) OpenDownload(server ptt.UserID, message []byte) (*csk.Key, error) {
	key, sent, err := csk.OpenDownload(s.Ring(), message, server, time.Now())
	if err != nil {
		return nil, err
	}
	if s.config.Dir == nil && sent.Before(s.began.Truncate(time.Second)) {
		return nil, fmt.Errorf("%w: it is dated before this client started; check both clocks, or set state_dir", security.ErrStale)
	}
	if err := s.save(); err != nil {
		return nil, fmt.Errorf("the record of opened key messages cannot be stored: %w", err)
	}
	return key, nil
}
