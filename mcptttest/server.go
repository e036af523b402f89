package mcptttest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"time"

	"github.com/mcptt-go/mcptt/internal/lab"
)

const (
	serverName = "mcptt"
	sipPort    = 5060
	mediaPort  = 20000
)

// Server is the lab server, "mcptt.example.org". It serves SIP on UDP and TCP at port
// 5060 and on TLS at 5061, and without a System admits anyone to any group.
type Server struct {
	// Host is the server's. Its link is crossed by every client's traffic.
	Host *Host

	config lab.Config
	roots  *x509.CertPool
	// running holds the lab, or nil while it is dead. It is a channel because the
	// holder may wait, and waiting for a mutex would stop virtual time.
	running chan *lab.Server
}

func newServer(site *Site, options Options) *Server {
	site.t.Helper()
	s := &Server{Host: site.newServerHost(serverName), roots: x509.NewCertPool(), running: make(chan *lab.Server, 1)}
	certificate, err := selfSigned(serverName + "." + domain)
	site.must("the server's certificate", err)
	s.roots.AddCert(certificate.Leaf)
	s.config = lab.Config{
		Network: s.Host, Listen: netip.AddrPortFrom(s.Host.Addr(), sipPort).String(), MediaPort: mediaPort,
		TLS: &tls.Config{Certificates: []tls.Certificate{certificate}},
		KMS: site.authority, Protect: options.Protect, ReuseSSRCs: options.ReuseSSRCs,
		TalkLimit: options.TalkLimit, HangTime: options.HangTime, Log: site.log.With("host", serverName),
	}
	s.config.GroupKeys = site.groupKeys
	if options.LocationConfig != "" {
		s.config.Location = []byte(options.LocationConfig)
	}
	s.running <- nil
	s.Restart()
	return s
}

func selfSigned(name string) (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{DNSNames: []string{name}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(10, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}, err
}

// ClientTLS returns, for mcptt.WithTLS, a configuration that trusts the server.
func (s *Server) ClientTLS() *tls.Config { return &tls.Config{RootCAs: s.roots} }

func (s *Server) ifAlive(do func(*lab.Server)) {
	running := <-s.running
	defer func() { s.running <- running }()
	if running != nil {
		do(running)
	}
}

// Freeze has the server ignore everything and send nothing. It keeps its state and
// its connections, and its timers run on.
func (s *Server) Freeze() { s.ifAlive((*lab.Server).Freeze) }

// Thaw ends a Freeze.
func (s *Server) Thaw() { s.ifAlive((*lab.Server).Thaw) }

// Kill ends the server as a crash does: its sockets close, and no client gets a word.
func (s *Server) Kill() { s.replace(func() *lab.Server { return nil }) }

// Restart kills the server if it is alive, and starts one that remembers nothing.
func (s *Server) Restart() {
	site := s.Host.site
	site.t.Helper()
	var err error
	s.replace(func() (next *lab.Server) {
		next, err = lab.Start(s.config)
		return next
	})
	site.must("the lab server", err)
}

func (s *Server) replace(next func() *lab.Server) {
	if running := <-s.running; running != nil {
		running.Close()
	}
	s.running <- next()
}

// ServerStatus counts what the server holds.
type ServerStatus struct {
	// Sessions counts pre-established sessions and the dialogs of on-demand calls.
	Users, Sessions, Calls int
}

// Status returns a snapshot, which is empty while the server is dead.
func (s *Server) Status() (status ServerStatus) {
	s.ifAlive(func(running *lab.Server) {
		held := running.Status()
		status = ServerStatus{Users: held.Users, Sessions: held.Sessions, Calls: held.Calls}
	})
	return status
}
