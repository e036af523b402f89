package mcptt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/logon"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/security"
)

var errNoLogon = fmt.Errorf("%w: the settings have no logon section; add one, with the system's url", ErrWrongState)

// LogOn logs a person in at the identity server, and returns its verdict; WaitReady waits
// for the rest. The password is not stored. If the login is another user's, the present
// one's calls end. An empty login returns at once, and has the client try the settings'
// again, or the host's tokens: after LogOff, or after a password was refused.
func (c *Client) LogOn(ctx context.Context, login Login) error {
	if c.session == nil {
		return errNoLogon
	}
	return c.session.LogOn(ctx, login)
}

// BeginBrowserLogOn returns the address of the identity server's page, for one that needs
// a script or a second factor. The browser ends at logon.redirect_uri.
func (c *Client) BeginBrowserLogOn() (address string, err error) {
	if c.session == nil {
		return "", errNoLogon
	}
	return c.session.BeginInBrowser()
}

// FinishBrowserLogOn is LogOn with the whole address at which the browser ended.
func (c *Client) FinishBrowserLogOn(ctx context.Context, address string) error {
	if c.session == nil {
		return errNoLogon
	}
	return c.session.FinishInBrowser(ctx, address)
}

// LogOff leaves the server, and forgets and revokes the tokens. It lasts until LogOn,
// across restarts too. The sidelink goes on working for the same user.
func (c *Client) LogOff(ctx context.Context) error {
	if c.session == nil {
		return errNoLogon
	}
	return c.session.LogOff(ctx)
}

// openLogon makes the session, and returns the settings with what its last run stored.
func (c *Client) openLogon(config Config) (Config, error) {
	l, o := config.Logon, c.options
	made := logon.Config{
		URL: l.URL, Login: Login{Username: l.Username, Password: l.Password}, User: config.User, Tokens: o.tokens,
		ClientID: l.ClientID, ClientSecret: l.ClientSecret, RedirectURI: l.RedirectURI, Scopes: l.Scopes,
		KMSURL: l.KMSURL, UseProxy: l.HTTPProxy == HTTPProxyAuto, CMSPSI: l.CMSPSI, ProfileIndex: l.ProfileIndex, Poll: l.Poll,
		Device: c.open.Load().clientID, Organization: config.Organization,
		Network: o.network, Roots: o.logonRoots, Dir: c.state, Loop: &c.loop, Log: o.log,
	}
	if err := l.readFiles(&made); err != nil {
		return config, c.settings.explain(err)
	}
	host := &logonHost{Client: c, device: made.Device}
	session, err := logon.Open(made, host)
	if err != nil {
		return config, c.settings.explain(err)
	}
	c.session = session
	stored := session.Stored()
	if err := host.takeDocuments(stored); err != nil {
		o.log.Warn("the stored documents cannot be used until they are fetched again", "error", err)
	}
	c.open.Store(&networks{clientID: cmp.Or(stored.ClientID, made.Device)})
	if config = c.settings.takeUp(); config.User != "" {
		err = c.keys.Adopt(config.User)
	}
	return config, err
}

func (l LogonConfig) readFiles(into *logon.Config) (err error) {
	if l.CAFile != "" && into.Roots == nil {
		trust, err := sipua.TrustRoots(l.CAFile)
		if err != nil {
			return &SettingError{Key: "logon.ca_file", Err: err}
		}
		into.Roots = trust.RootCAs
	}
	if l.InitialFile != "" {
		if into.Initial, err = xmltext.ReadFile(l.InitialFile); err != nil {
			return &SettingError{Key: "logon.initial_file", Err: err}
		}
	}
	if l.TransportKeyFile != "" {
		var keys kms.TransportKeys
		data, err := os.ReadFile(l.TransportKeyFile)
		if err == nil {
			keys, err = kms.ParseTransportKeys(data)
		}
		if err != nil {
			return &SettingError{Key: "logon.transport_key_file", Err: err}
		}
		keys.KMS = cmp.Or(l.KMSURI, keys.KMS)
		into.TransportKeys = &keys
	}
	return nil
}

// logonHost is the Client as its log-on sees it.
type logonHost struct {
	*Client
	device string
	// taken is the Service whose documents are in the settings.
	taken    *logon.Service
	warnings []string
}

func (h *logonHost) Show(now time.Time, user UserID, status LogonStatus) {
	h.board.ShowLogon(now, user, status)
}

func (h *logonHost) UsesServer() bool { return h.board.UsesServer() }

// Keys is asked on the loop, which the Client's own would take.
func (h *logonHost) Keys() security.Summary { return h.keys.Summary() }

func (h *logonHost) ImportKeys(document []byte) error {
	_, err := h.keys.Import(document)
	return err
}

func (h *logonHost) takeDocuments(service logon.Service) (err error) {
	h.keys.Groups().SetServer(service.GroupServer)
	if t := h.taken; t != nil && t.Revision == service.Revision && t.User == service.User && t.Identity == service.Identity {
		return nil
	}
	if h.warnings, err = h.settings.setFetched(fetched{service.User, service.Identity, service.Documents}); err == nil {
		h.taken = &service
	}
	return err
}

// Follow goes on past a part that fails, so that a token is renewed whatever a document says.
func (h *logonHost) Follow(service logon.Service) ([]string, error) {
	if service.User != "" && service.User != h.settings.Config().User {
		h.leave(OnNetwork)
		h.leave(OffNetwork)
	}
	err := h.takeDocuments(service)
	if service.User != "" {
		err = cmp.Or(err, h.seat(service))
	}
	if server := h.open.Load().server; server != nil {
		h.loop.Do(func(now time.Time) { server.SetLogon(now, service.Logon) })
	}
	return slices.Concat(h.warnings, h.exposure()), err
}

// exposure warns of a token that SIP may carry in clear. That is not refused, since an IMS
// core protects SIP by IPsec, of which the client sees nothing.
func (h *logonHost) exposure() []string {
	on := h.settings.Config().OnNet
	if on == nil || h.options.host != nil {
		return nil
	}
	for _, proxy := range append([]string{on.Proxy}, on.Proxies...) {
		if uri := strings.ToLower(proxy); uri != "" && !strings.HasPrefix(uri, "sips:") && !strings.Contains(uri, ";transport=tls") {
			return []string{"onnet.proxy does not ask for TLS, so SIP may carry the access token in clear; add ;transport=tls, unless the network protects SIP"}
		}
	}
	return nil
}

// seat opens the networks that are not open. The server's is opened anew when the system
// gives it another address or identity, but not under a running call.
func (h *logonHost) seat(service logon.Service) error {
	clientID := cmp.Or(service.ClientID, h.device)
	if open := h.open.Load(); open.server != nil && (open.clientID != clientID || h.settings.awaitsTakeUp()) {
		if len(h.Calls()) > 0 {
			return logon.ErrPostponed
		}
		h.leave(OnNetwork)
	}
	open := *h.open.Load()
	if open.server == nil {
		open.clientID = clientID
		h.open.Store(&open)
	}
	config := h.settings.takeUp()
	keysErr := h.keys.Adopt(config.User)
	var alerts calls.StoredAlerts
	_, _ = h.state.Read(alertsFile, &alerts) // New has found it whole

	h.settings.changing.Lock() // no change may pass by a network that is half open
	defer h.settings.changing.Unlock()
	config = h.settings.Config()
	h.board.Seat(h.forCalls(config), alerts)
	err := h.openNetworks(config, service.Settled)
	if config.OnNet != nil {
		err = cmp.Or(err, config.lacks(OnNetwork))
	}
	return errors.Join(err, keysErr)
}

func (h *logonHost) leave(network Network) {
	h.board.Disconnect(network)
	open := *h.open.Load()
	if network == OnNetwork {
		open.server = nil
	} else {
		open.sidelink = nil
	}
	h.open.Store(&open)
}
