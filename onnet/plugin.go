// Package onnet is the on-network side of a client: the SIP procedures of
// TS 24.379, as a plugin for a host's sipgo stack or on a stack of its own.
//
// A program uses it through the root package: [Config] is the "onnet" section of
// the settings, [Host] and [Credentials] are passed as options, and a call that
// the server refused carries a [Refusal].
package onnet

import (
	"cmp"
	"crypto/tls"
	"log/slog"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/core/carrier"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
)

// plugin is one user's on-network side, as the Client drives it. It joins the
// parts under internal, and has no procedure of its own. Wrap and Close may be
// called from anywhere; every other method runs on the Client's loop.
type plugin struct {
	// These never change, and are read off the loop.
	host        Host         // zero on a stack of our own
	stack       *sipua.Stack // nil on a host
	identity    request.Identity
	credentials Credentials
	run         *task.Runner
	claims      inbound.Claims
	server      inbound.Server
	guard       guard

	// The rest belongs to the loop.
	username string
	password ptt.Secret
	closed   bool
	parts
}

// New is for package mcptt; no other module can call it. It checks the settings
// and, without a host, opens the SIP sockets. It sends nothing until enabled.
// credentials and clientTLS, unless nil, replace Config.Password and Config.CAFile.
func New(env core.Env, config Config, host *Host, credentials Credentials, clientTLS *tls.Config) (carrier.Server[Config], error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	env.Log = cmp.Or(env.Log, slog.New(slog.DiscardHandler))
	config = config.withDefaults()
	p := &plugin{credentials: credentials, username: config.Username, password: config.Password}
	var err error
	if p.identity, err = parseIdentity(cmp.Or(config.Identity, string(env.Profile.User))); err != nil {
		return nil, settingError("identity", err)
	}
	if err := p.mount(env, config, host, clientTLS); err != nil {
		return nil, err
	}
	p.wire(env, config)
	p.wrapping = p.newWrapping()
	switch {
	case p.stack != nil:
		p.stack.Serve(p.Wrap(refuseUnclaimed))
	case p.host.Mux != nil:
		p.host.Mux.add(p)
	}
	return p, nil
}

// SetEnabled registers and keeps service, or ends every call and logs off.
func (p *plugin) SetEnabled(now time.Time, enabled bool) {
	if enabled && !p.closed {
		p.account.LogOn(now)
	} else {
		p.account.LogOff(now)
	}
	p.run.StatusChanged()
}

// SetProfile tells the server what has changed of the answer mode, the groups and
// the media.
func (p *plugin) SetProfile(now time.Time, profile *core.Profile) {
	p.dialogs.SetProfile(profile)
	p.alerts.SetProfile(profile)
	p.selection.SetProfile(profile)
	p.location.SetProfile(now, profile)
	p.calls.SetProfile(now, profile)
	p.account.SetProfile(now, profile)
	p.run.StatusChanged()
}

// SetConfig applies valid settings, apart from those that need a restart.
func (p *plugin) SetConfig(now time.Time, config Config) {
	config = config.withDefaults()
	p.username, p.password = config.Username, config.Password
	p.guard.settings.Store(&config.Protect)
	p.dialogs.Configure(config.forDialogs())
	p.account.Configure(now, config.forAccount())
	p.calls.Configure(now, config.forCalls())
	p.run.StatusChanged()
}

// SetLogon tells the servers what has changed of the log-on.
func (p *plugin) SetLogon(now time.Time, logon core.Logon) {
	p.account.SetLogon(now, logon)
	p.run.StatusChanged()
}

func (p *plugin) Place(now time.Time, wish core.CallRequest) (core.Leg, error) {
	return p.calls.Place(now, wish)
}

func (p *plugin) RaiseAlert(_ time.Time, group ptt.GroupID) error { return p.alerts.Raise(group) }

func (p *plugin) RelayAlert(now time.Time, alert core.AlertStatus, done func(time.Time, error)) {
	p.alerts.Relay(now, alert, done)
}

func (p *plugin) CancelAlert(_ time.Time, group ptt.GroupID, user ptt.UserID) error {
	return p.alerts.Cancel(group, user)
}

func (p *plugin) OpenSession(now time.Time) (ptt.Session, error) { return p.calls.Sessions.Open(now) }

func (p *plugin) CloseSession(now time.Time, id ptt.SessionID) error {
	return p.calls.Sessions.Close(now, id)
}

// Close lets farewells go out for at most grace, and leaves no goroutine or
// socket behind. A host's stack goes on working.
func (p *plugin) Close(grace time.Duration) {
	var again bool
	var leaveCheck func()
	p.run.Do(func(now time.Time) {
		p.account.LogOff(now)
		again, p.closed, grace = p.closed, true, p.account.Grace(grace)
		leaveCheck = p.wrapping.leave
	})
	if again {
		return
	}
	if leaveCheck != nil {
		leaveCheck()
	}
	deadline := time.AfterFunc(grace, p.run.Abort)
	p.claims.Drain()
	p.run.Wait()
	deadline.Stop()
	p.run.Abort()
	p.claims.Release()
	p.unmount()
}
