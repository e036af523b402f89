package account

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
)

// These connect the table with the procedures that it runs.

// suspend ends the present attempt.
func (a *Account) suspend() {
	a.registration.suspend()
	a.suspendServices()
}

// suspendServices does so, but leaves the next REGISTER timed as it is.
func (a *Account) suspendServices() {
	a.endAttempt()
	a.config.attempt, a.endAttempt = context.WithCancel(a.config.Run.Lifetime())
	a.keepAlive.chore.Stop()
	a.regEvent.suspend()
	a.authorisation.suspend()
	a.affiliation.suspend()
	a.aliases.suspend()
	a.conferences.suspend()
	for i := range a.watches {
		a.watches[i].suspend()
	}
	a.keyFeeds.suspend()
}

// findProxy starts an attempt, after the last farewells and a pause. On the way it
// ends the dialogs that a lost server may still hold.
func (a *Account) findProxy(pause time.Duration) {
	attempt, departed, orphans := a.config.attempt, a.farewells.departed, a.farewells.takeOrphans()
	run, sender := a.config.Run, a.config.Sender
	run.Go(func() {
		<-departed
		select {
		case <-time.After(pause):
		case <-attempt.Done():
		}
		var err error
		if sender.Proxy.Targets() == 0 {
			err = a.config.lookUpProxy(attempt)
		}
		run.Do(func(now time.Time) {
			if err == nil && attempt.Err() == nil {
				err = sender.ChooseProxy(now)
			}
		})
		if err == nil {
			sender.SayAll(farewellPatience, orphans)
		}
		run.Do(func(now time.Time) {
			switch {
			case attempt.Err() != nil:
			case err != nil:
				a.move(proxyNotFound, input{now: now, result: request.Result{Err: err}})
			default:
				a.move(proxyFound, input{now: now})
			}
		})
	})
}

// lookUpProxy runs off the loop. After a failure the addresses that were known stand.
func (s *shared) lookUpProxy(ctx context.Context) error {
	found, err := s.Sender.Proxy.Lookup(ctx)
	if err == nil {
		s.Run.Do(func(time.Time) { s.Sender.Proxy.Take(found) })
	}
	return err
}

func (a *Account) registrationDue(now time.Time)    { a.move(registrationDue, input{now: now}) }
func (a *Account) registrationLapsed(now time.Time) { a.move(registrationLapsed, input{now: now}) }

func (a *Account) registrationEnded(now time.Time, last sipbody.Binding) {
	if last.Event == sipbody.Rejected {
		a.move(registrationRejected, input{now: now})
		return
	}
	a.registration.waitFor(now, last.RetryAfter, errEnded(last))
	a.move(registrationEnded, input{now: now, result: request.Result{Err: errEnded(last)}})
}

func (a *Account) registerAnswered(now time.Time, result request.Result) {
	in := input{now: now, result: result, again: &a.registration.renewal}
	if result.Err != nil {
		if result.Status() == sip.StatusServiceUnavailable {
			a.config.restProxy(now, result)
		}
		a.answered(registerAccepted, in)
		return
	}
	seen := a.config.flowOf(result.Response)
	if a.checkFlow(now, seen) {
		return
	}
	a.moved, a.config.flow, a.sideFlow = a.moved || seen.replaces(a.config.flow), seen, flow{}
	a.keepAlive.follow(now, result.Response)
	a.regEvent.keep(now)
	// The flow may have changed since it gave us the address that we have just registered.
	outside := a.config.Sender.OutsideContact()
	stale := outside.IsValid() && seen.seenAt.IsValid() && seen.seenAt != outside
	if a.move(registerAccepted, in); seen.closed || stale {
		a.move(newFlow, in)
	}
}

func (a *Account) settingsAnswered(now time.Time, result request.Result) {
	if a.err = result.Err; a.err == nil && a.config.HostRegisters && !a.Authorised() {
		a.config.flow = a.config.flowOf(result.Response) // there was no REGISTER of ours to show it
	}
	a.answered(publishAccepted, input{now: now, result: result, again: &a.authorisation.publication.renewal})
	if a.Authorised() {
		a.authorisation.timeCheck(now)
	}
}

func (a *Account) answered(accepted fsm.Input, in input) {
	switch {
	case in.result.Err == nil:
		a.move(accepted, in)
	case in.result.Silent():
		a.move(noAnswer, in)
	default:
		a.move(refusal, in)
	}
}

// restProxy sends nothing more through a proxy that has asked us to wait, should
// service be lost meanwhile (RFC 3261 21.5.4).
func (s *shared) restProxy(now time.Time, result request.Result) {
	if wait := result.RetryAfter(); wait > 0 {
		s.Sender.Proxy.Rest(now.Add(wait + request.Between(0, wait/10)))
	}
}

// The rest is the heartbeat's watcher.

func (a *Account) standing() (state fsm.State, refused bool) {
	return a.machine.State(), a.reachable && a.problem() != nil
}

func (a *Account) serverSilent(now time.Time, result request.Result) {
	a.move(heartbeatsMissed, input{now: now, result: result})
}

var errForbidden = errors.New("the network has begun to refuse this client's requests; registering again")

func (a *Account) serverAnswered(now time.Time, result request.Result, inside *sipua.Dialog) {
	// Some servers refuse every OPTIONS, so it is the change that shows a core that has forgotten us.
	forbidden := result.Status() == sip.StatusForbidden
	forgot := forbidden && a.probeAllowed
	a.probeAllowed = !forbidden
	a.reviewKey(now)
	switch {
	case a.move(heartbeatBack, input{now: now}), a.checkFlow(now, a.config.flowOf(result.Response)), !a.Authorised():
	case forgot:
		a.move(registrationEnded, input{now: now, result: request.Result{Err: errForbidden}})
	default:
		a.keepAlive.keepStep(now)
		if a.config.Dialogs.Empty() { // no dialog could show that the server remembers us
			a.authorisation.publication.refresh(now)
		}
		if !a.isOwnRegistrar(cmp.Or(inside, a.affiliation.subscription.dialog)) {
			a.registration.verify(now)
		}
	}
}

// isOwnRegistrar reports whether a dialog shows the MCPTT server to be the proxy itself,
// so that neither can restart without the other.
func (a *Account) isOwnRegistrar(dialog *sipua.Dialog) bool {
	proxy := a.config.Sender.Proxy
	address := proxy.Address()
	if proxy.Transport() == sipua.TLS { // which has a port of its own
		address = netip.AddrPortFrom(address.Addr(), 0)
	}
	return dialog != nil && dialog.LeadsTo(address)
}

func (a *Account) knock(now time.Time) (series *sipua.Dialog, register sipua.Request) {
	if a.config.HostRegisters || a.registration.mustWait(now) {
		return nil, register
	}
	token := a.config.tokenForRegister(now)
	if a.WantsKey() {
		token = "" // it goes with a key, in the REGISTER that starts service
	}
	return a.registration.series, a.registration.request(a.registration.asked(), token)
}

func (a *Account) letIn(now time.Time, result request.Result) {
	_ = a.registration.bind(now, result, a.registration.asked()) // service starts with another REGISTER
	a.registration.suspend()
}
