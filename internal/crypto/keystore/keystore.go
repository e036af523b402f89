// Package keystore holds a client's keyring: it keeps it in the state folder, and
// keeps its slow arithmetic away from the loop.
package keystore

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

// One I_MESSAGE is opened at a time, off the loop. The queue has a place for each
// private call that the sidelink admits, and spareOpenings for the server's, so
// that it is the networks that refuse a flood, and keep room for an emergency.
const (
	spareOpenings        = 16
	maxOpeningsPerCaller = 2
)

var file = statedir.File{Name: "keys.json", Version: 1}

// Config is what a Store is opened with.
type Config struct {
	User ptt.UserID
	// KeyFiles are imported over what Dir holds. Dir may be nil.
	KeyFiles []string
	Dir      *statedir.Dir
	Loop     *core.Loop
	Log      *slog.Logger
	Groups   GroupPolicy
	// LogsOn is set if a log-on may yet name a signer of group keys.
	LogsOn bool
	// MaxPrivateCalls gives the present limit. It is called on the loop.
	MaxPrivateCalls func() int
}

// Store is one user's keys.
type Store struct {
	config  Config
	ring    atomic.Pointer[security.Keyring]
	saving  sync.Mutex
	working sync.WaitGroup
	groups  Groups
	cskMessages

	// These belong to the loop. The first that waits is being opened.
	waiting []opening
	closed  bool
}

type opening struct {
	caller  ptt.UserID
	message []byte
	done    func(time.Time, *core.CallKey, error)
}

// Open reads the stored keys and the key files. A fault in either is a *ptt.SettingError.
// Without a user, the store is empty until Adopt.
func Open(config Config) (*Store, error) {
	s := &Store{config: config}
	s.began = time.Now()
	s.ring.Store(security.NewKeyring(config.User))
	s.groups.init(s, config.Groups)
	if config.User == "" {
		return s, nil
	}
	return s, s.load(config.User, false)
}

// Adopt makes it the store of a user who has logged on. Another's stored keys are removed,
// and their key files passed over. After an error it is nobody's. It is not called on the loop.
func (s *Store) Adopt(user ptt.UserID) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	if s.Ring().Summary().User == user {
		return nil
	}
	s.ring.Store(security.NewKeyring(""))
	s.groups.forget()
	return s.load(user, true)
}

func (s *Store) load(user ptt.UserID, shared bool) error {
	ring, now, config := security.NewKeyring(user), time.Now(), s.config
	var stored json.RawMessage
	var owner struct {
		User ptt.UserID `json:"user"`
	}
	found, err := config.Dir.Read(file, &stored)
	switch {
	case !found || err != nil:
	case shared && json.Unmarshal(stored, &owner) == nil && owner.User != user:
		_, err = config.Dir.Remove(file)
	default:
		if ring, err = security.Restore(user, stored); err != nil {
			err = fmt.Errorf("%s: %w; move the file away and import this user's keys again", config.Dir.Path(file), err)
		}
	}
	if err != nil {
		return &ptt.SettingError{Key: "state_dir", Err: err}
	}
	var responses [][]byte
	var groupFiles []keyFile
	for _, path := range config.KeyFiles {
		document, err := os.ReadFile(path)
		if err == nil && gmk.IsDocument(document) {
			groupFiles = append(groupFiles, keyFile{path, document})
			continue
		}
		if shared && isAnothers(document, user) {
			config.Log.Warn("a key file is another user's, and is passed over", "file", path)
			continue
		}
		if err == nil {
			responses = append(responses, document)
			_, err = ring.Import(document, now)
		}
		if errors.Is(err, security.ErrExpired) {
			// Calls in clear, and newer keys in state_dir, must still work.
			config.Log.Warn("a key file is out of date", "file", path, "error", err)
		} else if err != nil {
			return &ptt.SettingError{Key: "security.key_files", Err: fmt.Errorf("%s: %w", path, err)}
		}
	}
	ring.Warm(now)
	ringAt := func(sent time.Time) *security.Keyring { return rewind(ring, responses, sent) }
	if err := s.groups.load(user, groupFiles, ringAt, shared); err != nil {
		s.groups.forget()
		return err
	}
	s.ring.Store(ring)
	return nil
}

// rewind returns ring, or if that no longer has the keys of then, a copy with what the key
// files held for then. A device may first start long after it was provisioned.
func rewind(ring *security.Keyring, responses [][]byte, then time.Time) *security.Keyring {
	if _, held := ring.Expiry(then); held || len(responses) == 0 {
		return ring
	}
	data, err := ring.Export()
	if err != nil {
		return ring
	}
	past, err := security.Restore(ring.Summary().User, data)
	if err != nil {
		return ring
	}
	for _, document := range responses {
		_, _ = past.Import(document, then) // one that was of no use then is no loss
	}
	return past
}

func isAnothers(document []byte, user ptt.UserID) bool {
	response, err := kms.Parse(document)
	return err == nil && len(response.KeySets) > 0 && response.KeySets[0].User != string(user)
}

// Ring gives the keys, for reading.
func (s *Store) Ring() *security.Keyring { return s.ring.Load() }

// Groups gives the group keys.
func (s *Store) Groups() *Groups { return &s.groups }

// Summary describes the user's keys and the group keys.
func (s *Store) Summary() security.Summary {
	summary := s.Ring().Summary()
	summary.Groups = s.groups.Summary(time.Now())
	return summary
}

// ErrNotSaved is wrapped by an Import whose keys are in use, but could not be stored.
var ErrNotSaved = errors.New("the keys are in use, but only until a restart")

// Import takes a KMS response, whole or not at all, or a group's key document. It is not
// called on the loop.
func (s *Store) Import(document []byte) (summary security.Summary, err error) {
	if gmk.IsDocument(document) {
		err = s.groups.importDocument(document)
	} else {
		err = s.importResponse(document)
	}
	if err == nil || errors.Is(err, ErrNotSaved) {
		summary = s.Summary()
	}
	return summary, err
}

func (s *Store) importResponse(document []byte) error {
	now := time.Now()
	if _, err := s.Ring().Import(document, now); err != nil {
		return fmt.Errorf("%w: %w", ptt.ErrInvalid, err)
	}
	s.Ring().Warm(now)
	s.tellOfImport()
	if err := cmp.Or(s.save(), s.groups.change(s.groups.retry)); err != nil {
		return fmt.Errorf("%w: %w", ErrNotSaved, err)
	}
	return nil
}

// Close refuses further messages, and waits for those that are being opened.
func (s *Store) Close() {
	s.config.Loop.Do(func(time.Time) {
		s.closed = true
		s.groups.alarm.Stop()
	})
	s.working.Wait()
}

// save also keeps the I_MESSAGEs opened so far, so a restart admits no replay.
func (s *Store) save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	if s.config.Dir == nil {
		return nil
	}
	data, err := s.Ring().Export()
	if err != nil {
		return err
	}
	return s.config.Dir.Write(file, json.RawMessage(data))
}

// Seal returns the key for a call to callee, or nil for a call in clear.
func (s *Store) Seal(protection ptt.Protection, callee ptt.UserID) (*core.CallKey, error) {
	now := time.Now()
	if _, held := s.Ring().Expiry(now); protection == ptt.ProtectionOff || (!held && protection == ptt.ProtectionPreferred) {
		return nil, nil
	}
	message, srtp, err := s.Ring().Seal(callee, now)
	if err != nil {
		return nil, fmt.Errorf("%w: the call cannot be protected (%w); import current keys, or change security.protection", ptt.ErrWrongState, err)
	}
	return &core.CallKey{Message: message, SRTP: srtp}, nil
}

// Open implements core.Keys.
func (s *Store) Open(caller ptt.UserID, message []byte, done func(time.Time, *core.CallKey, error)) {
	fromCaller := 0
	for _, o := range s.waiting {
		if o.caller == caller {
			fromCaller++
		}
	}
	room := s.config.MaxPrivateCalls() + core.EmergencyReserve + spareOpenings
	if s.closed || len(s.waiting) >= room || fromCaller >= maxOpeningsPerCaller {
		s.config.Loop.Later(func(now time.Time) {
			done(now, nil, fmt.Errorf("%w: too many protected calls are being checked", ptt.ErrLimit))
		})
		return
	}
	s.waiting = append(s.waiting, opening{caller, slices.Clone(message), done})
	if len(s.waiting) == 1 {
		s.openNext()
	}
}

func (s *Store) openNext() {
	o := s.waiting[0]
	s.working.Go(func() {
		var key *core.CallKey
		srtp, err := s.Ring().Open(o.caller, o.message, time.Now())
		if err == nil {
			key = &core.CallKey{Message: o.message, SRTP: srtp}
		}
		s.config.Loop.Do(func(now time.Time) {
			if s.waiting = slices.Delete(s.waiting, 0, 1); len(s.waiting) > 0 {
				s.openNext()
			}
			o.done(now, key, err)
		})
		if key != nil {
			s.Ring().Warm(time.Now()) // a new key period needs new tables
			if err := s.save(); err != nil {
				s.config.Log.Error("the record of opened key messages cannot be stored", "error", err)
			}
		}
	})
}
