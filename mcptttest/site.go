// Package mcptttest runs whole MCPTT clients on a simulated network, for tests.
//
// A [Site] has a lab server, and a [Host] for each device. A host reaches the server
// over a [Link] of its own, and other hosts over the sidelink. Speech is made of
// numbered words, and an [Ear] tells which of them it heard.
//
// Make the site inside [testing/synctest.Test], and minutes pass in a moment. No
// socket of the operating system is opened. Everything is safe for concurrent use.
package mcptttest

import (
	"cmp"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/simnet"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/transport"
)

// Group is the group that every client is in, on both networks.
const Group mcptt.GroupID = "sip:fire@" + domain

const domain = "example.org"

// Options adjusts a Site. The zero value suits most.
type Options struct {
	// Seed decides what the links lose and delay. The clients' own random choices,
	// and the order of goroutines, do not follow it.
	Seed uint64
	// Log hears the server and the clients; nil is silent.
	Log *slog.Logger
	// TalkLimit is the server's longest talk burst; 0 is 30 s.
	TalkLimit time.Duration
	// HangTime is how long the server keeps a call in which nobody talks; 0 is 5 min.
	HangTime time.Duration
	// KeyPeriod is how long a user's keys from the lab KMS last; 0 is 30 days.
	KeyPeriod time.Duration
	// LocationConfig, if set, is a location-info document with a Configuration (TS 24.379
	// annex F.3), which the server sends to each client that it authorises.
	LocationConfig string
	// Protect turns all protection on. The server refuses signalling and floor control in
	// clear, and every client has the settings for that, and ClientOptions.Protect.
	Protect bool
	// ReuseSSRCs has the server assign a user the same SSRC in every call.
	ReuseSSRCs bool
}

// Site is a simulated network with a lab server on it.
type Site struct {
	Server *Server

	t         testing.TB
	log       *slog.Logger
	net       *simnet.Net
	system    *System
	protect   bool
	authority func() (*kms.Lab, error)
	groupKeys func() (*gms.Server, error)

	mu    sync.Mutex
	hosts map[mcptt.UserID]*Host
	// spoken has the time at which each Word began.
	spoken []time.Time
}

// NewSite starts a site whose links are all perfect. When the test ends it stops the
// server, and fails the test if a socket is still open.
//
// Under the race detector GOMAXPROCS is 1 until then, since Go 1.26 can crash when two
// threads fire a bubble's timers at once.
func NewSite(t testing.TB, options Options) *Site {
	t.Helper()
	t.Cleanup(bubble.Guard())
	s := &Site{
		t: t, log: cmp.Or(options.Log, slog.New(slog.DiscardHandler)),
		protect: options.Protect, net: simnet.New(options.Seed), hosts: map[mcptt.UserID]*Host{},
		authority: sync.OnceValues(func() (*kms.Lab, error) {
			return kms.NewLab("kms."+domain, cmp.Or(options.KeyPeriod, kms.DefaultPeriod))
		}),
	}
	s.groupKeys = sync.OnceValues(func() (*gms.Server, error) {
		authority, err := s.authority()
		return gms.New(authority), err
	})
	s.Server = newServer(s, options)
	t.Cleanup(func() {
		s.Server.Kill()
		s.mu.Lock()
		defer s.mu.Unlock()
		for user, host := range s.hosts {
			if open := host.OpenSockets(); len(open) > 0 {
				t.Errorf("mcptttest: the host of %s has left open %q", user, open)
			}
		}
	})
	return s
}

// SetSidelink changes the sidelink between all hosts. Each receiver has its own luck,
// and Drop sees a packet as the receiver does.
func (s *Site) SetSidelink(link Link) { s.net.SetSidelink(link.simulated()) }

// SetRange says whether two hosts hear each other on the sidelink. At first all do.
func (s *Site) SetRange(a, b *Host, inRange bool) { s.net.SetRange(a.host, b.host, inRange) }

// SetName gives a DNS name its addresses; with none, the name is unknown.
func (s *Site) SetName(name string, addresses ...netip.Addr) { s.net.SetName(name, addresses...) }

// SetSRV gives a DNS name, such as _sip._udp.example.org, its SRV records.
func (s *Site) SetSRV(name string, records ...net.SRV) { s.net.SetSRV(name, records...) }

// SetNAPTR gives a DNS name its NAPTR records.
func (s *Site) SetNAPTR(name string, records ...transport.NAPTR) { s.net.SetNAPTR(name, records...) }

// Keys returns a user's keys from the site's lab KMS, for Client.ImportKeys.
func (s *Site) Keys(user mcptt.UserID) []byte {
	s.t.Helper()
	const periods = 2
	authority, err := s.authority()
	s.must("the lab KMS", err)
	document, err := authority.Issue(string(user), time.Now(), periods)
	s.must("keys for "+string(user), err)
	return document
}

func (s *Site) must(what string, err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("mcptttest: %s: %v", what, err)
	}
}
