package mcptttest

import (
	"crypto/tls"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/internal/lab/system"
)

// SystemOptions describes a System.
type SystemOptions struct {
	Users  []SystemUser
	Groups []SystemGroup
	// TokenLifetime is that of an access token; 0 is an hour.
	TokenLifetime time.Duration
	// Proxy puts an HTTP proxy in front of the documents and the KMS.
	Proxy bool
	// ClearSignalling has the documents ask for no protection between client and server.
	// Otherwise a client gets service only with keys from the KMS.
	ClearSignalling bool
}

// SystemUser is one who can log on, as "sip:NAME@example.org".
type SystemUser struct {
	Name     string
	Password mcptt.Secret
	// DisplayName is Name if empty.
	DisplayName string
	// Withdrawn lists what the user's profile does not permit.
	Withdrawn []mcptt.Permission
	// TransportKey, of 32 octets, has the KMS demand its security extension of the user.
	TransportKey   []byte
	TransportKeyID uint32
	// Aliases are the functional aliases that the user may activate.
	Aliases []mcptt.AliasID
	// SelectsFor names the users whose selected group this one may change.
	SelectsFor []string
	// EmergencyGroup, if set, is the only group for the user's alerts and priority calls.
	EmergencyGroup mcptt.GroupID
}

// SystemGroup is a group and its members, by name.
type SystemGroup struct {
	ID          mcptt.GroupID
	DisplayName string
	Members     []string
	// Multicast, if set, makes it a group on the sidelink too.
	Multicast netip.Addr
	// Protect has its document ask for protection, and gives its members a group key. When
	// one leaves, the others get a new key, which comes into use within three seconds.
	Protect bool
}

// System is what a client logs on to. With it, the Server checks tokens, membership
// and permissions, and gives notice of changes to documents.
type System struct {
	// URL is for mcptt.LogonConfig.
	URL string
	// Identity, Documents and KMS are on the hosts "idms", "cms" and "kms". Proxy is
	// on "proxy", or is nil.
	Identity, Documents, KMS, Proxy *WebServer

	site   *Site
	keys   *system.Keys
	system *system.System

	mu sync.Mutex // orders changes to the roster
}

// NewSystem starts the site's one system, and restarts the Server as part of it.
func (s *Site) NewSystem(options SystemOptions) *System {
	s.t.Helper()
	authority, err := s.authority()
	s.must("the lab KMS", err)
	sys := &System{site: s}
	s.system = sys
	sys.keys, err = system.NewKeys(authority)
	s.must("the system's keys", err)

	sys.Identity, sys.Documents, sys.KMS = sys.newWebServer("idms"), sys.newWebServer("cms"), sys.newWebServer("kms")
	servers := []*WebServer{sys.Identity, sys.Documents, sys.KMS}
	config := system.Config{
		Roster: roster.Roster{Domain: domain, TokenLifetime: options.TokenLifetime, ClearSignalling: options.ClearSignalling},
		Keys:   sys.keys, Protect: s.protect, Log: s.log.With("host", "system"),
		Origins: system.Origins{Identity: sys.Identity.origin, Documents: sys.Documents.origin, KMS: sys.KMS.origin},
	}
	if options.Proxy {
		sys.Proxy = sys.newWebServer("proxy")
		servers, config.Origins.Proxy = append(servers, sys.Proxy), sys.Proxy.origin
	}
	for _, u := range options.Users {
		config.Roster.Users = append(config.Roster.Users, roster.User(u))
	}
	for _, g := range options.Groups {
		config.Roster.Groups = append(config.Roster.Groups, roster.Group(g))
	}
	sys.system, err = system.New(config)
	s.must("the system", err)
	sys.URL = sys.system.URL()
	for _, server := range servers {
		server.Restart()
	}
	s.Server.replace(func() *lab.Server {
		s.Server.config.System = sys.system
		return nil
	})
	s.Server.Restart()
	return sys
}

// ClientTLS returns a configuration that trusts the system's web servers.
func (s *System) ClientTLS() *tls.Config { return s.keys.ClientTLS() }

// SetUser adds a user, or replaces the one of that name. A new password ends the
// user's tokens.
func (s *System) SetUser(user SystemUser) {
	s.site.t.Helper()
	s.change(func(r *roster.Roster) {
		r.Users = put(r.Users, roster.User(user), func(u roster.User) bool { return u.Name == user.Name })
	})
}

// RemoveUser takes a user out of the system, its groups and their calls.
func (s *System) RemoveUser(name string) {
	s.site.t.Helper()
	s.change(func(r *roster.Roster) {
		r.Users = slices.DeleteFunc(r.Users, func(u roster.User) bool { return u.Name == name })
		for i, u := range r.Users {
			r.Users[i].SelectsFor = slices.DeleteFunc(u.SelectsFor, func(other string) bool { return other == name })
		}
		for i, g := range r.Groups {
			r.Groups[i].Members = slices.DeleteFunc(g.Members, func(member string) bool { return member == name })
		}
	})
}

// SetGroup adds a group, or replaces the one of that ID. Whoever is no longer a
// member is taken out of its calls.
func (s *System) SetGroup(group SystemGroup) {
	s.site.t.Helper()
	s.change(func(r *roster.Roster) {
		r.Groups = put(r.Groups, roster.Group(group), func(g roster.Group) bool { return g.ID == group.ID })
	})
}

func put[T any](items []T, item T, replaces func(T) bool) []T {
	if i := slices.IndexFunc(items, replaces); i >= 0 {
		return slices.Replace(items, i, i+1, item)
	}
	return append(items, item)
}

func (s *System) change(edit func(*roster.Roster)) {
	s.site.t.Helper()
	s.mu.Lock()
	r := s.system.Directory().Clone()
	edit(&r)
	err := s.system.SetRoster(r)
	s.mu.Unlock()
	s.site.must("the system", err)
	s.site.Server.ifAlive((*lab.Server).Review)
}

// RefuseSubscriptions ends the subscriptions to documents and refuses new ones, or
// takes them again.
func (s *System) RefuseSubscriptions(refuse bool) {
	s.system.RefuseSubscriptions(refuse)
	s.site.Server.ifAlive((*lab.Server).Review)
}

// PasswordsPosted counts the attempts to log in as a user, right or wrong.
func (s *System) PasswordsPosted(name string) int { return s.system.PasswordsPosted(name) }

// AccessToken returns a fresh one, for a client that does not log in by itself.
func (s *System) AccessToken(name string) mcptt.Secret {
	s.site.t.Helper()
	token, err := s.system.AccessToken(name)
	s.site.must("an access token", err)
	return token
}

// WebServer is one of a System's servers, on port 443 of a host of its own.
type WebServer struct {
	// Host is the server's. With its link down, the server is silent.
	Host *Host

	system *System
	origin string
	// running holds the server, or nil. It is a channel for the same reason as Server's.
	running chan *system.Server
}

func (s *System) newWebServer(name string) *WebServer {
	s.site.t.Helper()
	w := &WebServer{Host: s.site.newServerHost(name), system: s, origin: "https://" + name + "." + domain, running: make(chan *system.Server, 1)}
	w.running <- nil
	s.site.t.Cleanup(w.Kill)
	return w
}

// Kill closes the server's connections, and has new ones refused.
func (w *WebServer) Kill() {
	w.stop()
	w.running <- nil
}

// Restart kills the server if it is alive, and starts it. Tokens and keys stay good.
func (w *WebServer) Restart() {
	const httpsPort = 443
	w.Host.site.t.Helper()
	w.stop()
	var next *system.Server
	listener, err := w.Host.ListenTCP(netip.AddrPortFrom(w.Host.Addr(), httpsPort))
	if err == nil {
		next, err = w.system.system.Serve(w.Host, listener, w.origin)
	}
	w.running <- next
	w.Host.site.must(w.origin, err)
}

// stop leaves running empty, for the caller to fill.
func (w *WebServer) stop() {
	if running := <-w.running; running != nil {
		running.Close()
	}
}
