package mcptt

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/calls"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/core/carrier"
	"github.com/mcptt-go/mcptt/internal/core/events"
	"github.com/mcptt-go/mcptt/internal/core/position"
	"github.com/mcptt-go/mcptt/internal/crypto/keystore"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/internal/logon"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/media/amrwb"
	"github.com/mcptt-go/mcptt/offnet"
	"github.com/mcptt-go/mcptt/onnet"
)

// Client is one MCPTT user, on the network and off it. It is safe for concurrent use.
type Client struct {
	loop     core.Loop
	events   events.Bus
	state    *statedir.Dir
	settings *Settings
	keys     *keystore.Store
	nonces   *srtp.Ledger
	board    *calls.Board
	gpsd     position.Follower
	open     atomic.Pointer[networks]
	// session is nil without the logon settings.
	session *logon.Session

	options options
	vocoder media.Vocoder
	closing sync.Once
	done    chan struct{}
}

// networks is never changed once shared. One that is not open is nil.
type networks struct {
	server   carrier.Server[onnet.Config]
	sidelink carrier.Sidelink[offnet.Config]
	clientID string
}

// New checks the settings, and opens the state folder and the sockets. The client
// is silent until Start, so that readers can subscribe and a host can wire up Wrap.
// A bad setting or a busy port gives a *SettingError.
func New(config Config, opts ...Option) (*Client, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	c := &Client{options: newOptions(opts), done: make(chan struct{})}
	var err error
	if c.state, err = statedir.Open(config.StateDir); err != nil {
		return nil, &SettingError{Key: "state_dir", Err: err}
	}
	if err := c.restore(config); err != nil {
		if c.keys != nil {
			c.keys.Close()
		}
		_ = c.state.Close()
		return nil, err
	}
	if err := c.openNetworks(c.settings.Config(), true); err != nil {
		_ = c.Close()
		return nil, c.settings.explain(err)
	}
	return c, nil
}

// restore makes all but the networks, from the settings and the state folder.
func (c *Client) restore(config Config) (err error) {
	if c.settings, err = openSettings(config, c.state, c.applySettings); err != nil {
		return err
	}
	o, config := c.options, c.settings.Config()
	var alerts calls.StoredAlerts
	clientID, err := loadClientID(c.state)
	if err == nil {
		_, err = c.state.Read(alertsFile, &alerts)
	}
	if err != nil {
		return &SettingError{Key: "state_dir", Err: err}
	}
	c.open.Store(&networks{clientID: clientID})
	c.keys, err = keystore.Open(keystore.Config{
		User: config.User, KeyFiles: config.Security.KeyFiles, Dir: c.state, Loop: &c.loop, Log: o.log,
		Groups: config.groupPolicy(), LogsOn: config.Logon != nil,
		MaxPrivateCalls: func() int { return c.board.Profile().MaxPrivateCalls },
	})
	if err != nil {
		return err
	}
	var awaited Networks
	if config.Logon != nil {
		if config, err = c.openLogon(config); err != nil {
			return err
		}
		awaited = Networks{On: config.OnNet != nil, Off: config.OffNet != nil}
	}
	var advice []string
	if c.vocoder = o.vocoder; c.vocoder == nil {
		if c.vocoder, err = amrwb.Load(); err != nil {
			c.vocoder, advice = nil, []string{err.Error()}
		}
	}
	c.nonces = srtp.NewLedger(c.state)
	c.board = calls.New(calls.Host{
		Member: srtp.NewMember(c.keys.Groups(), c.nonces),
		Loop:   &c.loop, Events: &c.events, Keys: c.keys, GroupKeys: c.keys.Groups(), Log: o.log, Vocoder: c.vocoder, Advice: advice, Locate: o.location,
		StoreSelection: c.storeSelection,
		StoreAlerts:    func(alerts calls.StoredAlerts) error { return c.state.Write(alertsFile, alerts) }, Awaited: awaited,
	}, c.forCalls(config), alerts)
	recall(c.state, statedir.Calls, c.board.Recall)
	recall(c.state, statedir.Aliases, c.board.RecallAliases)
	if c.session != nil {
		c.session.Show()
	}
	return nil
}

// forCalls may wait for the disk: a protected group must not come into force before the
// run has its nonces.
func (c *Client) forCalls(config Config) calls.Settings {
	settings := config.forCalls(c.open.Load().clientID, c.vocoder)
	if settings.Profile.UsesGroupKeys(OffNetwork) {
		c.nonces.Claim()
	}
	return settings
}

// openNetworks opens those that are not yet, and that the settings are complete for.
func (c *Client) openNetworks(config Config, sidelinkToo bool) error {
	o, env, open := c.options, c.board.Env(c.options.network), *c.open.Load()
	env.GroupKeyInbox = c.keys.Groups()
	if c.session != nil {
		env.Logon = c.session
	}
	var serverErr, sidelinkErr error
	if open.server == nil && config.lacks(OnNetwork) == nil {
		open.server, serverErr = onnet.New(env, *config.OnNet, o.host, o.credentials, o.tls)
	}
	if open.sidelink == nil && config.lacks(OffNetwork) == nil && sidelinkToo {
		open.sidelink, sidelinkErr = offnet.New(env, *config.OffNet, o.bearer, o.resolver)
	}
	c.open.Store(&open)
	c.board.Connect(open.server, open.sidelink)
	return cmp.Or(serverErr, sidelinkErr)
}

// Start joins the networks that the mode allows, and returns at once; WaitReady
// waits for the result. On a host's stack, call it once the host is serving.
// With a StateDir, the client returns to the group and chat calls of its last run.
func (c *Client) Start() {
	c.gpsd.Start(position.GPSD{Network: c.options.network, Address: c.settings.Config().Positioning.GPSD, Heard: c.board.HeardGPSD})
	c.board.Start()
	if c.session != nil {
		c.session.Start()
	}
}

// Close ends the calls and sessions, waiting at most two seconds for the other
// side, and frees everything. A host's stack keeps working. Hang up first
// any call that the next run is not to return to.
func (c *Client) Close() (err error) {
	c.closing.Do(func() {
		if c.session != nil {
			c.session.Close()
		}
		c.gpsd.Close()
		c.board.Close()
		c.keys.Close()
		c.events.Close()
		err = c.state.Close()
		close(c.done)
	})
	return err
}

// Done is closed once Close has finished.
func (c *Client) Done() <-chan struct{} { return c.done }

// Wrap returns a sipgo handler that takes this client's MCPTT requests and passes
// every other one to next, untouched. Its own are those in its dialogs, and new
// ones that are marked as MCPTT and addressed to its user. See WithHost.
func (c *Client) Wrap(next sipgo.RequestHandler) sipgo.RequestHandler {
	if c.session != nil {
		// The log-on opens the network later, and anew for each user.
		return func(request *sip.Request, tx sip.ServerTransaction) {
			if server := c.open.Load().server; server != nil {
				server.Wrap(next)(request, tx)
			} else {
				new(onnet.Mux).Wrap(next)(request, tx)
			}
		}
	}
	if server := c.open.Load().server; server != nil {
		return server.Wrap(next)
	}
	return next
}

// Settings reads and changes the client's settings while it runs.
func (c *Client) Settings() *Settings { return c.settings }

func (c *Client) applySettings(next Config, by string, changed []string) {
	c.keys.Groups().SetPolicy(next.groupPolicy())
	if c.board == nil {
		return // what the log-on stored, before there is anything to apply it to
	}
	c.board.Apply(c.forCalls(next), SettingsEvent{Keys: changed, By: by}, func(now time.Time) {
		open := c.open.Load()
		if open.server != nil {
			open.server.SetConfig(now, *next.OnNet)
		}
		if open.sidelink != nil {
			open.sidelink.SetConfig(now, *next.OffNet)
		}
		if c.session != nil {
			c.session.SetLogin(now, Login{Username: next.Logon.Username, Password: next.Logon.Password})
		}
	})
}
