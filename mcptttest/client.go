package mcptttest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/onnet"
)

// Transport is what carries a client's SIP.
type Transport string

// The transports.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
	TLS Transport = "tls"
)

func (t Transport) proxy() string {
	return "sip:" + serverName + "." + domain + ";transport=" + string(cmp.Or(t, UDP))
}

// readyLimit is how long NewClient waits for service.
const readyLimit = 2 * time.Minute

// ClientOptions adjusts a Client. The zero value gives one on both networks, with the
// settings of Host.Config, that is ready for a call.
type ClientOptions struct {
	// Only, if set, is the client's one network: mcptt.OnNetwork for a dispatcher,
	// mcptt.OffNetwork for a radio that never has coverage.
	Only mcptt.Network
	// Transport is UDP if empty.
	Transport Transport
	// Link and NAT are the host's from the start.
	Link Link
	NAT  NAT
	// Keys gives the client keys from the site's lab KMS.
	Keys bool
	// Protect makes Group a protected group, and gives the client its key, and Keys. With a
	// Password it is for the System's group to say so.
	Protect bool
	// Password, if set, has the client log on to the site's System with it. The
	// settings then give no user, groups or PSI.
	Password mcptt.Secret
	// Configure may change the settings.
	Configure func(*mcptt.Config)
	// Options come after the site's own, and so override them.
	Options []mcptt.Option
	// Unstarted leaves Start and WaitReady to the test.
	Unstarted bool
}

// Client is an mcptt.Client on a host of its own, with an ear at its loudspeaker.
type Client struct {
	*mcptt.Client
	Host *Host
	Ear  *Ear
}

// NewClient adds a host and a client for "sip:NAME@example.org", which finds every
// other host on the sidelink. It is closed when the test ends.
func (s *Site) NewClient(name string, options ClientOptions) *Client {
	s.t.Helper()
	c := &Client{Host: s.NewHost(name), Ear: s.NewEar()}
	c.Host.SetLink(options.Link)
	c.Host.SetNAT(options.NAT)
	config := c.Host.Config()
	config.OnNet.Proxy = options.Transport.proxy()
	if options.Protect = options.Protect || s.protect; s.protect {
		config.OnNet.Protect = onnet.Protection{Confidentiality: true, Integrity: true, FloorControl: true}
	}
	if options.Protect && options.Password == "" {
		config.Groups[0].Protect, config.Security.GroupKeySigners = true, []string{string(GroupKeySigner)}
	}
	switch options.Only {
	case mcptt.OnNetwork:
		config.OffNet = nil
	case mcptt.OffNetwork:
		config.OnNet = nil
	case "":
	default:
		s.must(name, fmt.Errorf("there is no network %q; use mcptt.OnNetwork or mcptt.OffNetwork", options.Only))
	}
	own := []mcptt.Option{
		mcptt.WithNetwork(c.Host), mcptt.WithResolver(s.addressOf), mcptt.WithTLS(s.Server.ClientTLS()),
		mcptt.WithLogger(s.log.With("host", name)),
	}
	if options.Password != "" {
		if s.system == nil {
			s.must(name, errors.New("there is nothing to log on to; call NewSystem first"))
		}
		config.User, config.Groups = "", nil
		config.Logon = &mcptt.LogonConfig{URL: s.system.URL, Username: name, Password: options.Password}
		if config.OnNet != nil {
			config.OnNet.PSI = ""
		} else {
			config.Mode = mcptt.ModeOffNetwork
		}
		own = append(own, mcptt.WithLogonRoots(s.system.ClientTLS().RootCAs))
	}
	if options.Configure != nil {
		options.Configure(&config)
	}
	var err error
	c.Client, err = mcptt.New(config, append(own, options.Options...)...)
	s.must(name, err)
	s.t.Cleanup(func() {
		if err := c.Close(); err != nil {
			s.t.Errorf("mcptttest: closing %s: %v", name, err)
		}
	})

	speaker, err := c.Listen("")
	s.must(name, err)
	go func() {
		for audio := range speaker.Audio() {
			c.Ear.Hear(audio)
		}
	}()
	if options.Keys || options.Protect && options.Password == "" {
		_, err = c.ImportKeys(s.Keys(config.User))
		s.must(name, err)
	}
	for _, group := range config.Groups {
		if options.Protect && (group.Protect || group.ProtectFloor != nil && *group.ProtectFloor) {
			_, err = c.ImportKeys(s.GroupKeys(group.ID, config.User))
			s.must(name, err)
		}
	}
	if !options.Unstarted {
		c.Start()
		ctx, stop := context.WithTimeout(context.Background(), readyLimit)
		defer stop()
		s.must(name, c.WaitReady(ctx))
	}
	return c
}

func (s *Site) addressOf(user mcptt.UserID) (netip.Addr, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if host := s.hosts[user]; host != nil {
		return host.Addr(), true
	}
	return netip.Addr{}, false
}
