package logon

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// settlePatience is how long a new user's service waits for a server that is silent.
	settlePatience = 5 * time.Second
	// postponement is how soon the host is asked again after ErrPostponed.
	postponement = 3 * time.Second
)

// ErrPostponed from Host.Follow is no failure.
var ErrPostponed = errors.New("the system has given a new PSI, proxy or SIP identity, which applies once the calls have ended")

// Service is what the log-on has got so far.
type Service struct {
	// User is empty until somebody has logged in. Identity and ClientID are the token's, if it has them.
	User               ptt.UserID
	Identity, ClientID string
	// Documents are in the order in which they apply, and the same for the same Revision.
	Documents [][]byte
	Revision  int
	// GroupServer has the names under which the initial configuration's GMS may sign keys.
	GroupServer []ptt.UserID
	// Settled is set once each document, and the keys, have been got or tried for. Until
	// then a client would be ready without its groups, so Logon is empty.
	Settled bool
	Logon   core.Logon
}

// service hands what has been got to the host.
type service struct {
	task
	s        *Session
	settled  bool
	settleBy time.Time
	warnings []string

	// hasToken is set while the host has one, so that the server's verdict is of it.
	hasToken     bool
	authorizedAt time.Time
	unauthorized error
}

func (v *service) init(s *Session) {
	v.s, v.task = s, task{step: ptt.StepAuthorization, begin: v.begin, maxRetry: urgentRetry}
}

func (v *service) start(now time.Time) {
	v.settleBy = now.Add(settlePatience)
	v.by(now)
}

func (v *service) forgetUser(now time.Time) {
	v.settled, v.hasToken, v.authorizedAt, v.unauthorized = false, false, time.Time{}, nil
	v.start(now)
}

// settle returns when it must be called again, if it must.
func (v *service) settle(now time.Time) time.Time {
	s := v.s
	if v.settled || s.account.tokens.User == "" {
		return time.Time{}
	}
	untried := func(slot *slot) bool { return slot.held.Body == nil && !slot.tried() }
	if now.Before(v.settleBy) && (slices.ContainsFunc(s.documents.slots(), untried) || !s.keys.tried() && !s.keys.held(now)) {
		return v.settleBy
	}
	v.settled = true
	v.by(now)
	return time.Time{}
}

// Stored returns what the last run left. Call it before Start.
func (s *Session) Stored() Service { return s.service.snapshot() }

func (v *service) snapshot() Service {
	tokens, d := v.s.account.tokens, &v.s.documents
	service := Service{User: tokens.User, Identity: tokens.SIPIdentity, ClientID: tokens.ClientID, Revision: d.revision, Settled: v.settled}
	for _, slot := range d.slots() {
		if body := slot.body(); body != nil {
			service.Documents = append(service.Documents, body)
		}
	}
	if d.servers != nil {
		// TS 24.481 7.4.2 has it sign under its XCAP root, and some sign under their SIP URI.
		for _, name := range []string{d.servers.GMSPSI, d.servers.GMSRoot, d.servers.GMSRoot + "/"} {
			if len(name) > 1 {
				service.GroupServer = append(service.GroupServer, ptt.UserID(name))
			}
		}
	}
	if v.settled {
		service.Logon = core.Logon{Token: tokens.Access, Expiry: tokens.Expiry, ProfileIndex: d.profileIndex, Watches: d.wantedWatches()}
	}
	return service
}

func (v *service) begin(time.Time) work {
	service := v.snapshot()
	v.hasToken = service.Logon.Token != ""
	return func(context.Context) func(time.Time) error {
		warnings, err := v.s.host.Follow(service)
		return func(now time.Time) error {
			if v.warnings = warnings; !errors.Is(err, ErrPostponed) {
				return err
			}
			v.warnings = append(v.warnings, err.Error())
			v.by(now.Add(postponement))
			return nil
		}
	}
}
