package mcptt

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"log/slog"

	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/offnet"
	"github.com/mcptt-go/mcptt/onnet"
	"github.com/mcptt-go/mcptt/transport"
)

// Option gives a Client something that a settings file cannot hold.
type Option func(*options)

type options struct {
	log         *slog.Logger
	network     transport.Network
	host        *onnet.Host
	credentials onnet.Credentials
	tls         *tls.Config
	bearer      offnet.Bearer
	resolver    offnet.Resolver
	vocoder     media.Vocoder
	location    func() (Location, bool)
	logonRoots  *x509.CertPool
	tokens      func(context.Context) (Token, error)
}

func newOptions(given []Option) (o options) {
	for _, option := range given {
		option(&o)
	}
	if o.log = cmp.Or(o.log, slog.Default()); o.network == nil {
		o.network = transport.System{}
	}
	return o
}

// WithLogger sets the log; the default is slog.Default.
func WithLogger(log *slog.Logger) Option { return func(o *options) { o.log = log } }

// WithNetwork has every socket opened, and every name looked up, by network
// instead of the operating system. The stack of WithHost and the bearer of
// WithBearer keep their own.
func WithNetwork(network transport.Network) Option { return func(o *options) { o.network = network } }

// WithHost mounts the client on the host's sipgo stack instead of one of its own.
// The host must put Client.Wrap around its request handlers.
func WithHost(host onnet.Host) Option { return func(o *options) { o.host = &host } }

// WithCredentials answers SIP challenges, such as IMS AKA, in place of onnet.password.
func WithCredentials(credentials onnet.Credentials) Option {
	return func(o *options) { o.credentials = credentials }
}

// WithTLS sets the TLS configuration of the client's own SIP stack.
func WithTLS(config *tls.Config) Option { return func(o *options) { o.tls = config } }

// WithBearer carries the sidelink on a vendor's modem instead of UDP.
func WithBearer(bearer offnet.Bearer) Option { return func(o *options) { o.bearer = bearer } }

// WithResolver finds the sidelink address of a user who is not in offnet.peers.
func WithResolver(resolver offnet.Resolver) Option {
	return func(o *options) { o.resolver = resolver }
}

// WithVocoder supplies AMR-WB in place of the system's libraries.
func WithVocoder(vocoder media.Vocoder) Option { return func(o *options) { o.vocoder = vocoder } }

// WithLocation supplies the user's position for reports, emergency calls and alerts.
// locate must neither block nor call the Client. What it returns counts as current, so
// it returns false for one that is too old; Client.SetPosition leaves that to the Client.
// While it knows none, gpsd or the location setting is used.
func WithLocation(locate func() (Location, bool)) Option {
	return func(o *options) { o.location = locate }
}

// WithLogonRoots sets the authorities that the servers of the log-on are checked
// against, in place of logon.ca_file.
func WithLogonRoots(roots *x509.CertPool) Option { return func(o *options) { o.logonRoots = roots } }

// WithTokens has the log-on ask the host for access tokens, in place of the identity
// server. renew is called for the first, at three quarters of each one's life, and when
// a server refuses one; after an error, again with back-off. It must heed ctx.
func WithTokens(renew func(ctx context.Context) (Token, error)) Option {
	return func(o *options) { o.tokens = renew }
}
