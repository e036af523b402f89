package lab

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"

	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/internal/lab/system"
)

// SystemConfig describes a whole system in one process.
type SystemConfig struct {
	// Config is the SIP server's. Its Network and Log are the web servers' too.
	Config
	Roster roster.Roster
	// HTTPS is the "host:port" of the identity server, the documents and the KMS. No
	// host is the SIP server's address, and no port is a free one.
	HTTPS string
	// HTTPProxy, if set, is likewise that of an HTTP proxy in front of the last two.
	HTTPProxy string
	// StateDir keeps the keys over a restart, and has the CA's certificate. Without
	// it, only ClientTLS leads to trust.
	StateDir string
}

// Whole is a running system.
type Whole struct {
	*Server
	// URL and CAFile are for a client's logon settings.
	URL, CAFile string

	keys *system.Keys
	web  []*system.Server
}

// StartSystem opens the sockets and serves until Close.
func StartSystem(config SystemConfig) (_ *Whole, err error) {
	sip, err := config.complete()
	if err != nil {
		return nil, err
	}
	w, listeners := &Whole{}, map[string]net.Listener{}
	defer func() {
		for _, unused := range listeners {
			_ = unused.Close()
		}
		if err != nil {
			w.closeWeb()
		}
	}()
	var origins system.Origins
	if origins.Identity, err = config.listen(config.HTTPS, sip.Addr(), listeners); err != nil {
		return nil, fmt.Errorf("https: %w", err)
	}
	origins.Documents, origins.KMS = origins.Identity, origins.Identity
	if config.HTTPProxy != "" {
		if origins.Proxy, err = config.listen(config.HTTPProxy, sip.Addr(), listeners); err != nil {
			return nil, fmt.Errorf("http proxy: %w", err)
		}
	}
	if w.keys, err = system.LoadKeys(config.StateDir, cmp.Or(config.Roster.Domain, roster.DefaultDomain)); err != nil {
		return nil, fmt.Errorf("state folder: %w", err)
	}
	groupKeys, err := w.keys.GroupServer(config.StateDir)
	if err != nil {
		return nil, fmt.Errorf("state folder: %w", err)
	}
	config.GroupKeys = func() (*gms.Server, error) { return groupKeys, nil }
	if config.StateDir != "" {
		w.CAFile = filepath.Join(config.StateDir, system.CAFile)
	}
	if config.System, err = system.New(system.Config{Roster: config.Roster, Origins: origins, Keys: w.keys, Protect: config.Protect, Log: config.Log}); err != nil {
		return nil, err
	}
	for origin, listener := range listeners {
		delete(listeners, origin)
		server, err := config.System.Serve(config.Network, listener, origin)
		if err != nil {
			return nil, err
		}
		w.web = append(w.web, server)
	}
	if w.Server, err = Start(config.Config); err != nil {
		return nil, err
	}
	w.URL = config.System.URL()
	return w, nil
}

// listen adds a listener under its origin, which keeps a host's name.
func (c *SystemConfig) listen(at string, otherwise netip.Addr, listeners map[string]net.Listener) (origin string, err error) {
	host, port, err := net.SplitHostPort(cmp.Or(at, ":"))
	var address netip.AddrPort
	if err == nil {
		host = cmp.Or(host, otherwise.String())
		address, err = resolve(c.Network, net.JoinHostPort(host, port))
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("%w; write it as 127.0.0.1:8443", err)
	case address.Addr().IsUnspecified() || address.Addr().IsMulticast():
		return "", errors.New("the address goes into URLs and a certificate, so name the one that clients reach this machine on")
	}
	listener, err := c.Network.ListenTCP(address)
	if err != nil {
		return "", fmt.Errorf("%w; stop what is using it, or choose another address", err)
	}
	origin = "https://" + net.JoinHostPort(host, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
	listeners[origin] = listener
	return origin, nil
}

// ClientTLS returns a configuration that trusts the web servers.
func (w *Whole) ClientTLS() *tls.Config { return w.keys.ClientTLS() }

// KMSURI names the key domain.
func (w *Whole) KMSURI() string { return w.config.System.KMSURI() }

// SetRoster replaces the users and groups, and notifies subscribers. After an error
// nothing has changed.
func (w *Whole) SetRoster(r roster.Roster) error {
	err := w.config.System.SetRoster(r)
	if err == nil {
		w.Review()
	}
	return err
}

// Close stops all the servers.
func (w *Whole) Close() {
	w.Server.Close()
	w.closeWeb()
}

func (w *Whole) closeWeb() {
	for _, server := range w.web {
		server.Close()
	}
}
