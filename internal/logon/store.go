package logon

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/logon/identity"
	"github.com/mcptt-go/mcptt/internal/logon/xcap"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/ptt"
)

// The tokens change every hour, and the documents may be large, so each has a file.
var (
	TokensFile    = statedir.File{Name: "logon.json", Version: 1}
	DocumentsFile = statedir.File{Name: "documents.json", Version: 1}
)

// storedTokens holds secrets in clear, but never the password.
type storedTokens struct {
	// URL and Username are the settings that it was got with.
	URL       string `json:"url"`
	Username  string `json:"username,omitempty"`
	ByHand    bool   `json:"by_hand,omitempty"`
	LoggedOff bool   `json:"logged_off,omitempty"`

	User     ptt.UserID `json:"user"`
	Identity string     `json:"sip_identity,omitempty"`
	ClientID string     `json:"client_id,omitempty"`
	Endpoint string     `json:"issued_by,omitempty"`
	Access   string     `json:"access_token,omitempty"`
	Refresh  string     `json:"refresh_token,omitempty"`
	Obtained time.Time  `json:"obtained,omitzero"`
	Expiry   time.Time  `json:"expiry,omitzero"`

	// TransportKeys are the KMS's successors to those whose digest is Replaces.
	TransportKeys json.RawMessage `json:"transport_keys,omitempty"`
	Replaces      string          `json:"transport_keys_replace,omitempty"`
}

type storedDocuments struct {
	URL       string           `json:"url"`
	User      ptt.UserID       `json:"user"`
	Documents []storedDocument `json:"documents"`
	// Undecided are the groups whose documents were yet to be got. Any other without one has none.
	Undecided []ptt.GroupID `json:"undecided_groups,omitempty"`
}

type storedDocument struct {
	Kind  ptt.DocumentKind `json:"kind"`
	Group ptt.GroupID      `json:"group,omitempty"`
	xcap.Copy
}

// store keeps the state folder up to date.
type store struct {
	task
	s       *Session
	writing sync.Mutex
	// tokens counts their changes, and saved is what the files hold of those and of the documents.
	tokens int
	saved  struct{ tokens, documents int }
}

func (st *store) init(s *Session) {
	st.s, st.task = s, task{step: "storing", maxRetry: slowRetry, begin: func(time.Time) work {
		return func(ctx context.Context) func(time.Time) error { return failWith(st.save())(ctx) }
	}}
}

func (st *store) tokensChanged(now time.Time) {
	st.tokens++
	st.by(now)
}

func (st *store) load() error {
	var tokens storedTokens
	var documents storedDocuments
	if err := errors.Join(read(st.s.config, TokensFile, &tokens), read(st.s.config, DocumentsFile, &documents)); err != nil {
		return &ptt.SettingError{Key: "state_dir", Err: err}
	}
	c, a, d := st.s.config, &st.s.account, &st.s.documents
	if keys, err := kms.ParseTransportKeys(tokens.TransportKeys); err == nil && tokens.Replaces == digest(c.TransportKeys) {
		st.s.keys.renewed = &keys
	}
	// What was got from another system, or for another user, is not this run's.
	sameSystem := tokens.URL == c.URL && (c.Initial == nil || tokens.Endpoint == "" || tokens.Endpoint == originOf(d.servers.TokenEndpoint))
	if sameSystem && (c.Login.Username == "" || c.Login.Username == tokens.Username) && (c.User == "" || c.User == tokens.User) {
		a.gotUnder, a.byHand, a.loggedOff, a.endpoint = tokens.Username, tokens.ByHand, tokens.LoggedOff, tokens.Endpoint
		a.tokens = identity.Tokens{
			Access: ptt.Secret(tokens.Access), Refresh: ptt.Secret(tokens.Refresh), Obtained: tokens.Obtained, Expiry: tokens.Expiry,
			User: tokens.User, SIPIdentity: tokens.Identity, ClientID: tokens.ClientID,
		}
	}
	for _, stored := range documents.Documents {
		for _, slot := range d.slots() {
			ours := documents.URL == c.URL && (slot == d.initial || documents.User == a.tokens.User)
			if ours && slot.kind == stored.Kind && slot.group == stored.Group && slot.held.Body == nil && slot.check(stored.Body) == nil {
				_ = d.hold(slot, stored.Copy) // one that is not held is fetched again
				slot.noticed = stored.Path
			}
		}
	}
	for _, slot := range d.groups {
		slot.lacking = !slices.Contains(documents.Undecided, slot.group) &&
			!slices.ContainsFunc(documents.Documents, func(stored storedDocument) bool { return stored.Group == slot.group })
	}
	st.s.service.settled = d.profile.held.Body != nil
	return nil
}

// read removes a damaged file, since the servers have all that it held.
func read[T any](c Config, file statedir.File, value *T) error {
	_, err := c.Dir.Read(file, value)
	if errors.Is(err, statedir.ErrDamaged) {
		*value = *new(T)
		c.Log.Warn("a damaged file is removed, and the client logs on afresh", "file", c.Dir.Path(file))
		_, err = c.Dir.Remove(file)
	}
	return err
}

func digest(keys *kms.TransportKeys) string {
	if keys == nil {
		return ""
	}
	return fmt.Sprintf("%x", sha256.Sum256(keys.Export()))
}

// save runs off the loop, and returns once the files hold all that has changed.
func (st *store) save() error {
	st.writing.Lock()
	defer st.writing.Unlock()
	var tokens storedTokens
	var documents storedDocuments
	latest := st.saved
	st.s.config.Loop.Do(func(time.Time) {
		tokens, documents = st.snapshot()
		latest.tokens, latest.documents = st.tokens, st.s.documents.revision
	})
	var err error
	if latest.tokens != st.saved.tokens {
		err = st.s.config.Dir.Write(TokensFile, tokens)
	}
	if err == nil && latest.documents != st.saved.documents {
		err = st.s.config.Dir.Write(DocumentsFile, documents)
	}
	if err != nil {
		return fmt.Errorf("the state of the log-on will not outlast a restart: %w", err)
	}
	st.saved = latest
	return nil
}

func (st *store) snapshot() (storedTokens, storedDocuments) {
	c, a := st.s.config, &st.s.account
	tokens := storedTokens{
		URL: c.URL, Username: a.gotUnder, ByHand: a.byHand, LoggedOff: a.loggedOff,
		User: a.tokens.User, Identity: a.tokens.SIPIdentity, ClientID: a.tokens.ClientID, Endpoint: a.endpoint,
		Access: string(a.tokens.Access), Refresh: string(a.tokens.Refresh), Obtained: a.tokens.Obtained, Expiry: a.tokens.Expiry,
	}
	if renewed := st.s.keys.renewed; renewed != nil {
		tokens.TransportKeys, tokens.Replaces = renewed.Export(), digest(c.TransportKeys)
	}
	documents := storedDocuments{URL: c.URL, User: a.tokens.User}
	for _, slot := range st.s.documents.slots() {
		if slot.held.URL != "" {
			documents.Documents = append(documents.Documents, storedDocument{slot.kind, slot.group, slot.held})
		} else if slot.undecided() {
			documents.Undecided = append(documents.Undecided, slot.group)
		}
	}
	return tokens, documents
}
