// Package lab is a small MCPTT server for trying and testing clients. It plays
// registrar, participating function and controlling function in one.
// Without a system it admits anyone. It keeps nothing, and is not for production.
//
// All state belongs to one core.Loop. Bodies are parsed, SIP is sent and voice
// is relayed off the loop, and nothing on it looks at more than one group.
package lab

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/internal/lab/system"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/transport"
)

// The defaults of Config.
const (
	DefaultListen    = "127.0.0.1:5060"
	DefaultTalkLimit = 30 * time.Second
	DefaultHangTime  = 5 * time.Minute
)

// The limits; docs/lab.md says what happens at each.
const (
	maxUsers        = 20_000
	maxSessions     = 40_000
	maxUserSessions = 16
	maxUserGroups   = roster.MaxUserGroups
	maxCallMembers  = 1000
	maxOutbox       = 64   // MESSAGEs waiting for one user
	maxTransactions = 8192 // our own SIP requests in flight
	maxIDLength     = 255  // what a field of TS 24.380 can hold
	logLinesASecond = 50
)

// Config holds the server's settings. The zero value works.
type Config struct {
	// Network opens the sockets; nil is the operating system.
	Network transport.Network
	// Listen is the SIP address and port, for UDP and TCP. Port 0 takes a free one.
	Listen string
	// TLS, if set, is served on the port after Listen's.
	TLS *tls.Config
	// MediaPort is for RTP, with RTCP at +1 and control at +2; 0 takes free ones.
	MediaPort uint16
	// Codec is what the server asks clients to send. It does not transcode, so the
	// default is PCMU, which every client can turn into sound.
	Codec media.Codec
	// NoICE leaves ICE out of offers and answers, so that only latching gets through a NAT.
	NoICE bool
	// TalkLimit is the longest talk burst (T2).
	TalkLimit time.Duration
	// HangTime is how long a call lasts while nobody talks (T4).
	HangTime time.Duration
	// System, if set, says who is admitted to what, and has documents to subscribe to.
	System *system.System
	// KMS, if set, gives the server the keys with which it opens client-server keys. It is
	// called only when one comes. A System brings its own.
	KMS func() (*kms.Lab, error)
	// Protect refuses signalling and floor control in clear. Without it, the server protects
	// them for those clients that upload a key.
	Protect bool
	// ReuseSSRCs gives a user the same SSRC in every call, and after a restart.
	ReuseSSRCs bool
	// GroupKeys, if set, gives the keys that members subscribe to. It is called off the loop.
	GroupKeys func() (*gms.Server, error)
	// Location, if set, is a location-info document that each client gets once it is authorised.
	Location []byte
	// Log hears of users, calls and refusals; nil is silent.
	Log *slog.Logger
}

// Server is a running lab server.
type Server struct {
	config   Config
	stack    *sipua.Stack
	agent    *sipua.Agent
	sockets  [streams]transport.UDPConn
	ssrc     media.SSRC
	logLimit *rate.Limiter
	lines    chan func()
	ctx      context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
	keys     clientKeys

	loop           core.Loop
	closed         bool
	users          map[string]*user // by public identity
	usersByID      map[ptt.UserID]*user
	groups         map[ptt.GroupID]*group
	holders        map[ptt.AliasID]*user
	calls          map[string]*call           // by the user part of the session identity
	sessions       map[string]*session        // by our tag, which also names the session in its URI and in ICE
	closing        map[string]bool            // the tags of dialogs whose BYE is unanswered
	followers      map[ptt.UserID][]*follower // oldest first
	followersByTag map[string]*follower
	sources        [streams]map[netip.AddrPort]*session
	latchable      map[netip.Addr][]*session
	seen           map[ptt.UserID]UserView
	transactions   int
	packet         []byte

	// latches is set once any session has lacked ICE, and is read off the loop.
	latches atomic.Bool
	// locationRequests numbers them.
	locationRequests atomic.Uint64

	frozen bool
	cut    map[ptt.UserID]bool
	// mended is closed, and replaced, whenever a freeze or a cut ends.
	mended chan struct{}
}

// Start opens the sockets and serves until Close.
func Start(config Config) (*Server, error) {
	listen, err := config.complete()
	if err != nil {
		return nil, err
	}
	s := &Server{
		config: config, ssrc: media.SSRC(rand.Uint32()), logLimit: rate.NewLimiter(logLinesASecond, 10*logLinesASecond),
		users: map[string]*user{}, usersByID: map[ptt.UserID]*user{}, groups: map[ptt.GroupID]*group{},
		calls: map[string]*call{}, sessions: map[string]*session{}, closing: map[string]bool{}, latchable: map[netip.Addr][]*session{},
		holders:   map[ptt.AliasID]*user{},
		followers: map[ptt.UserID][]*follower{}, followersByTag: map[string]*follower{},
		cut: map[ptt.UserID]bool{}, mended: make(chan struct{}), lines: make(chan func(), logLinesASecond),
	}
	s.stack, err = sipua.Listen(sipua.StackConfig{
		Network: config.Network, Listen: listen, MaxConnections: maxUsers, Log: config.Log,
		ServerTLS: config.TLS, ListenTLS: netip.AddrPortFrom(listen.Addr(), portAfter(listen.Port(), 1)),
	})
	if err != nil {
		return nil, fmt.Errorf("listen: %w; stop what is using it, or choose another address", err)
	}
	s.agent = &sipua.Agent{Client: s.stack.Client, Local: s.stack.Addr, Guard: sipsec.Layer{End: guard{&s.keys, config.Protect}}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if err := s.openMedia(); err != nil {
		s.Close()
		return nil, fmt.Errorf("media port: %w; choose one with two free ports after it", err)
	}
	for kind := range streams {
		s.running.Go(func() { s.read(kind) })
	}
	s.running.Go(s.writeLog)
	s.conformKeys()
	s.stack.Serve(s.serve)
	return s, nil
}

// complete fills in the defaults and returns the address to listen on.
func (c *Config) complete() (netip.AddrPort, error) {
	c.Codec = cmp.Or(c.Codec, media.PCMU)
	c.TalkLimit, c.HangTime = cmp.Or(c.TalkLimit, DefaultTalkLimit), cmp.Or(c.HangTime, DefaultHangTime)
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	if c.System != nil {
		c.KMS = c.System.KMS
	}
	if c.Network == nil {
		c.Network = transport.System{}
	}
	address, err := resolve(c.Network, cmp.Or(c.Listen, DefaultListen))
	switch {
	case err != nil:
		err = fmt.Errorf("listen: %w; write it as %s", err, DefaultListen)
	case address.Addr().IsUnspecified() || address.Addr().IsMulticast():
		err = errors.New("listen: the address goes into SIP and SDP, so name the one that clients reach this machine on")
	case c.Codec != media.PCMU && c.Codec != media.PCMA && c.Codec != media.AMRWB:
		err = fmt.Errorf("codec: %q is unknown; use PCMU, PCMA or AMR-WB", c.Codec)
	case c.TalkLimit < 0 || c.HangTime < 0:
		err = errors.New("the talk limit and the hang time must be positive")
	case c.MediaPort > 65535-2:
		err = errors.New("media port: it needs two more ports after it, so use at most 65533")
	}
	return address, err
}

// resolve reads "host:port". A name's IPv4 address is preferred, and no host is loopback.
func resolve(network transport.Network, text string) (netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(text)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := strconv.ParseUint(cmp.Or(portText, "0"), 10, 16)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("%q is not a port", portText)
	}
	address, err := netip.ParseAddr(cmp.Or(host, "127.0.0.1"))
	if err != nil {
		addresses, err := network.LookupIP(context.Background(), transport.AnyIP, host)
		if err != nil {
			return netip.AddrPort{}, err
		}
		address = addresses[max(0, slices.IndexFunc(addresses, netip.Addr.Is4))]
	}
	return netip.AddrPortFrom(address.Unmap(), uint16(port)), nil
}

// portAfter returns the nth port after first, or 0 where first is left to the system.
func portAfter(first, n uint16) uint16 {
	if first == 0 {
		return 0
	}
	return first + n
}

// Addr returns where the server listens for SIP.
func (s *Server) Addr() netip.AddrPort { return s.stack.Addr }

// Close stops the server without a word to its clients, as a crash would.
func (s *Server) Close() {
	s.loop.Do(func(now time.Time) {
		s.closed = true
		for _, u := range s.users {
			s.forget(now, u)
		}
		for _, f := range s.followersByTag {
			s.unfollow(f)
		}
	})
	s.stop()
	for _, socket := range s.sockets {
		if socket != nil {
			_ = socket.Close()
		}
	}
	s.stack.Close()
	s.running.Wait()
}

// Freeze drops all traffic silently, in both directions, as a cut cable would.
// State is kept and timers run on.
func (s *Server) Freeze() { s.loop.Do(func(time.Time) { s.frozen = true }) }

// Thaw ends a Freeze.
func (s *Server) Thaw() { s.mend(func() { s.frozen = false }) }

// Cut is Freeze for one user, who is then out of coverage.
func (s *Server) Cut(id ptt.UserID) { s.loop.Do(func(time.Time) { s.cut[id] = true }) }

// Restore ends a Cut.
func (s *Server) Restore(id ptt.UserID) { s.mend(func() { delete(s.cut, id) }) }

func (s *Server) mend(change func()) {
	s.loop.Do(func(time.Time) {
		change()
		close(s.mended)
		s.mended = make(chan struct{})
	})
}

// reaches reports whether traffic passes between the server and a user.
func (s *Server) reaches(id ptt.UserID) bool { return !s.closed && !s.frozen && !s.cut[id] }

// Status counts what the server holds.
type Status struct {
	Frozen bool
	// Sessions counts pre-established sessions and on-demand call dialogs.
	Users, Groups, Sessions, Calls int
}

// Status returns a snapshot.
func (s *Server) Status() (status Status) {
	s.loop.Do(func(time.Time) {
		status = Status{s.frozen, len(s.users), len(s.groups), len(s.sessions), len(s.calls)}
	})
	return status
}

// log hands a line to another goroutine, so that a slow terminal delays no grant.
func (s *Server) log(level slog.Level, message string, args ...any) {
	if !s.closed && s.config.Log.Enabled(s.ctx, level) && s.logLimit.Allow() {
		select {
		case s.lines <- func() { s.config.Log.Log(s.ctx, level, message, args...) }:
		default:
		}
	}
}

func (s *Server) writeLog() {
	for {
		select {
		case write := <-s.lines:
			write()
		case <-s.ctx.Done():
			return
		}
	}
}
