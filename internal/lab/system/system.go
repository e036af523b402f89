// Package system is the lab's side of a log-on: an identity server, the document
// servers, a KMS and an HTTP proxy. It is not for production.
//
// A System holds what they and the SIP server share. It opens no socket: Serve puts
// its parts on listeners, together or apart.
package system

import (
	"cmp"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/mcptt-go/mcptt/internal/lab/roster"
)

// Origins says where the parts are served, each as "https://host[:port]". The first
// three may be the same.
type Origins struct {
	Identity, Documents, KMS string
	// Proxy is empty if there is none.
	Proxy string
}

// Config describes a System.
type Config struct {
	Roster  roster.Roster
	Origins Origins
	Keys    *Keys
	// Protect has the documents ask for all protection, whatever the roster says.
	Protect bool
	// Log hears of log-ins and refusals; nil is silent.
	Log *slog.Logger
}

// System is safe for concurrent use.
type System struct {
	origins  Origins
	keys     *Keys
	protect  bool
	log      *slog.Logger
	logLimit *rate.Limiter

	directory            atomic.Pointer[Directory]
	refusesSubscriptions atomic.Bool

	// mu is never held across I/O, which would stop virtual time.
	mu       sync.Mutex
	accounts map[string]*account // by name
}

// New checks the roster.
func New(config Config) (*System, error) {
	const logLinesASecond = 50
	s := &System{
		origins: config.Origins, keys: config.Keys, protect: config.Protect, accounts: map[string]*account{},
		log: cmp.Or(config.Log, slog.New(slog.DiscardHandler)), logLimit: rate.NewLimiter(logLinesASecond, 10*logLinesASecond),
	}
	return s, s.SetRoster(config.Roster)
}

// URL is the XCAP root of the CMS, which is where a client starts.
func (s *System) URL() string { return s.Directory().Root(CMS) }

// Directory returns the users, groups and documents as they are now.
func (s *System) Directory() *Directory { return s.directory.Load() }

// SetRoster replaces the users and groups. A user who is gone, or has a new
// password, loses every token. The SIP server must then be told to review its users.
func (s *System) SetRoster(r roster.Roster) error {
	r, err := r.Complete()
	if err != nil {
		return err
	}
	r.ClearSignalling = r.ClearSignalling && !s.protect
	for i := range r.Groups {
		r.Groups[i].Protect = r.Groups[i].Protect || s.protect
	}
	if old := s.Directory(); old != nil && old.Domain != r.Domain {
		return fmt.Errorf("domain: it is part of every MCPTT ID; put %s back, or restart the lab", old.Domain)
	}
	next := newDirectory(r, s.origins)
	s.mu.Lock()
	defer s.mu.Unlock()
	accounts := map[string]*account{}
	for _, u := range r.Users {
		a := cmp.Or(s.accounts[u.Name], &account{})
		if a.password != u.Password {
			a.password, a.grants = u.Password, nil
		}
		accounts[u.Name] = a
	}
	s.accounts = accounts
	s.directory.Store(next)
	return nil
}

// RefuseSubscriptions has the SIP server take no xcap-diff subscription, or take them again.
func (s *System) RefuseSubscriptions(refuse bool) { s.refusesSubscriptions.Store(refuse) }

// RefusesSubscriptions reports what RefuseSubscriptions set.
func (s *System) RefusesSubscriptions() bool { return s.refusesSubscriptions.Load() }

func (s *System) note(message string, args ...any) {
	if s.logLimit.Allow() {
		s.log.Info(message, args...)
	}
}
