package account

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	statusFirstHopLacksOutbound     = 439
	statusSecurityAgreementRequired = 494
	// verifyGap is the least time between two questions to the registrar.
	verifyGap = 5 * time.Second
	// maxUnlisted answers in a row that lack our binding show a registrar that never lists it.
	maxUnlisted = 3
)

// registrant is the service that a registration works for.
type registrant interface {
	registrationDue(now time.Time)
	// registerAnswered hears each final result. After a failure it must arrange the next attempt.
	registerAnswered(now time.Time, result request.Result)
	// registrationLapsed says that no refresh got through in time.
	registrationLapsed(now time.Time)
	// registrationEnded says that the registrar no longer has the binding.
	registrationEnded(now time.Time, last sipbody.Binding)
}

// registration is our binding at the SIP core's registrar (TS 24.379 7.2.1, TS 24.229 5.1.1).
type registration struct {
	*shared
	registrant registrant
	// series keeps one Call-ID for every REGISTER (RFC 3261 10.2).
	series *sipua.Dialog
	// minimum is the registrar's Min-Expires, once it has refused less.
	minimum time.Duration
	// noOutbound is set once the proxy has refused RFC 5626.
	noOutbound bool

	// bound is our latest contact that was accepted, and listedAs what the registrar
	// calls it, if it is known to be ours.
	bound, listedAs string
	// expires is zero while there is no binding to withdraw.
	expires    time.Time
	lapse      *core.Alarm
	renewal    request.Renewal
	verifiedAt time.Time
	// unlisted counts the answers in a row that lacked our binding. answersQuestions is
	// set while the latest one was answered at all.
	unlisted         int
	answersQuestions bool
	// carriedKey is set if the latest REGISTER had a client-server key.
	carriedKey bool
	wait       wait
	err        error
}

func (r *registration) init(s *shared, by registrant) {
	identity := s.Sender.Identity
	r.shared, r.registrant = s, by
	r.renewal.Chore, r.lapse = s.Run.NewChore(by.registrationDue), s.Run.NewAlarm(by.registrationLapsed)
	r.series = s.Sender.Agent.NewDialog(sipua.Addressing{From: identity.URI, To: identity.URI, Target: "sip:" + identity.Domain})
}

func (r *registration) suspend() {
	r.renewal.Stop()
	r.lapse.Stop()
}

func (r *registration) asked() time.Duration { return max(r.RegistrationExpires, r.minimum) }

// send obeys a wait that the registrar has asked for.
func (r *registration) send(now time.Time) {
	if r.mustWait(now) {
		r.err = r.wait.reason
		r.renewal.Set(r.wait.until)
		return
	}
	r.transact(now, true)
}

// hasten sends the next REGISTER now. One that is not timed is under way already.
func (r *registration) hasten(now time.Time) {
	if r.renewal.Pending() {
		r.send(now)
	}
}

func (r *registration) transact(now time.Time, mayCorrect bool) {
	r.renewal.Stop()
	asked, shown := r.asked(), r.tokenForRegister(now)
	build := func(body sipbody.Body) sipua.Request { return r.requestWith(body, r.headers(asked)...) }
	r.carriedKey = shown != "" && r.upload.goesWithRegister(now)
	r.upload.send(r.carriedKey, r.series, r.authorising(shown), build, func(now time.Time, result request.Result) {
		if r.mayRepeat(result, asked) {
			r.transact(now, mayCorrect)
			return
		}
		r.judgeToken(shown, result)
		if result.Err == nil {
			result.Err = r.bind(now, result, asked)
		} else if !result.Silent() {
			r.bound = "" // it may be the removal that was refused
		}
		if result.Err == nil && mayCorrect && r.Sender.UseOutsideContact(r.outsideContact(result.Response)) {
			r.transact(now, false)
			return
		}
		if r.isOutdated(now, shown, result) {
			r.transact(now, mayCorrect)
			return
		}
		result.Err = explain(result)
		r.err = result.Err
		r.waitFor(now, result.RetryAfter(), r.err)
		r.registrant.registerAnswered(now, result)
	})
}

// isOutdated reports whether a token has come while the REGISTER was out.
func (r *registration) isOutdated(now time.Time, shown ptt.Secret, result request.Result) bool {
	latest := r.tokenForRegister(now)
	return latest != "" && latest != shown && !result.Silent() && result.RetryAfter() == 0
}

// judgeToken blames the token only where the server does, since a registrar has other
// reasons for a 403.
func (r *registration) judgeToken(shown ptt.Secret, result request.Result) {
	if result.Warning() == request.AuthorisationFailed {
		r.tokenRefused(shown, result.Err)
	} else if result.Err == nil && shown != "" && shown == r.token.value {
		r.token.registered = true
	}
}

// wait is a time before which one proxy is to get no REGISTER.
type wait struct {
	proxy  netip.AddrPort
	until  time.Time
	reason error
}

func (r *registration) waitFor(now time.Time, asked time.Duration, reason error) {
	if asked > 0 {
		r.wait = wait{r.Sender.Proxy.Address(), now.Add(min(asked, request.MaxRetryAfter)), reason}
	}
}

func (r *registration) mustWait(now time.Time) bool {
	return now.Before(r.wait.until) && r.wait.proxy == r.Sender.Proxy.Address()
}

// request authorises too, if it is given a token (7.2.1).
func (r *registration) request(lifetime time.Duration, token ptt.Secret) sipua.Request {
	return r.requestWith(r.authorising(token), r.headers(lifetime)...)
}

func (r *registration) authorising(token ptt.Secret) (body sipbody.Body) {
	if token != "" {
		body.Info = &sipbody.Info{AccessToken: token, ClientID: r.profile.ClientID}
	}
	return body
}

func (r *registration) headers(lifetime time.Duration) []sip.Header {
	contact, supported := "<"+r.Sender.ContactURI()+">"+request.FeatureTags+";audio", "path"
	if instance := r.instance(); instance != "" {
		contact += `;+sip.instance="` + instance + `"`
		if !r.noOutbound {
			contact, supported = contact+";reg-id=1", "path, outbound"
		}
	}
	headers := []sip.Header{sipua.Header("Contact", contact), request.Expires(lifetime), request.Allow, sipua.Header("Supported", supported)}
	// Calls would go to our former contact too, and a registrar may have room for only one.
	// Behind a proxy that rewrites contacts, this could remove the new one.
	if sameContact(r.bound, r.listedAs) && !sameContact(r.bound, r.Sender.ContactURI()) {
		headers = slices.Insert(headers, 0, sipua.Header("Contact", "<"+r.bound+">;expires=0"))
	}
	return headers
}

func (r *registration) requestWith(body sipbody.Body, headers ...sip.Header) sipua.Request {
	// An IMS core needs the private identity from the start. The agent replaces this
	// once it has a challenge to answer.
	if domain := r.Sender.Identity.Domain; r.Username != "" && (r.HostCredentials || strings.Contains(r.Username, "@")) {
		headers = append(headers, sipua.InitialAuthorization(r.Username, domain, "sip:"+domain))
	}
	return request.New(sip.REGISTER, body, headers...)
}

// instance names this device across restarts (RFC 5626 4.1).
func (r *registration) instance() string {
	if id := r.profile.ClientID; strings.HasPrefix(id, "urn:") {
		return "<" + id + ">"
	}
	return ""
}

// mayRepeat takes a response that says how to ask, but not the same one twice in a row.
func (r *registration) mayRepeat(result request.Result, asked time.Duration) bool {
	switch result.Status() {
	case sip.StatusIntervalToBrief:
		minimum, _ := sipua.Seconds(result.Response, "Min-Expires")
		if minimum <= asked || r.minimum != 0 {
			minimum = 0
		}
		r.minimum = minimum
		return minimum != 0
	case statusFirstHopLacksOutbound:
		r.noOutbound = !r.noOutbound
		return r.noOutbound
	}
	return false
}

// explain adds the cure to a refusal that asks for RFC 3329.
func explain(result request.Result) error {
	if result.Err == nil || result.Response == nil {
		return result.Err
	}
	if status := result.Status(); status == statusSecurityAgreementRequired || sipua.Value(result.Response, "Security-Server") != "" ||
		(status == sip.StatusExtensionRequired && sipua.HasToken(result.Response, "Require", "sec-agree")) {
		return fmt.Errorf("the network requires a security agreement, such as IPsec: have the host register (onnet.Host.Registers): %w", result.Err)
	}
	return result.Err
}

var errNoLifetime = errors.New("the registrar accepted REGISTER, but granted it no lifetime")

func (r *registration) bind(now time.Time, result request.Result, asked time.Duration) error {
	response := result.Response
	listed := listing{sipua.Contacts(response), result.Lifetime(asked)}
	lifetime, listedAs := listed.find(r.Sender.ContactURI(), r.flowOf(response).seenAt, r.instance())
	if lifetime == 0 {
		return errNoLifetime
	}
	r.bound, r.listedAs, r.expires, r.verifiedAt = r.Sender.ContactURI(), listedAs, now.Add(lifetime), now
	r.Sender.Registered(sipua.Routes(response, "Service-Route"), r.identityAmong(sipua.Routes(response, "P-Associated-URI")), agreesToOutbound(response))
	r.Sender.Proxy.Rest(time.Time{})
	r.renewal.Succeeded(now, lifetime)
	r.lapse.Set(r.expires)
	return nil
}

// identityAmong returns the default identity if the one that we registered is barred
// (TS 24.229 5.1.1.2.1).
func (r *registration) identityAmong(associated []string) string {
	registered := r.Sender.Identity.URI
	associated = slices.DeleteFunc(associated, func(uri string) bool { return !sipua.IsURI(uri) })
	if len(associated) == 0 {
		return r.Sender.From() // not every refresh repeats them
	}
	if slices.ContainsFunc(associated, func(uri string) bool { return sipua.SameAddress(uri, registered) }) {
		return registered
	}
	return associated[0]
}

// outsideContact returns the address that Contact should have in place of our own, if
// any. A registrar that shows no sign of allowing for a NAT could not reach that.
func (r *registration) outsideContact(response *sip.Response) netip.AddrPort {
	seen, inUse := r.flowOf(response), r.Sender.OutsideContact()
	takenAsWritten := func(c sipua.Contact) bool {
		_, noted := c.Params.Get("received")
		return sameContact(c.URI, r.bound) && !noted && !strings.Contains(c.URI, ";alias=")
	}
	switch {
	case !seen.seenAt.IsValid():
		return inUse
	case !seen.translated || agreesToOutbound(response) || sipua.Value(response, "Path") != "":
	case inUse.IsValid() || slices.ContainsFunc(sipua.Contacts(response), takenAsWritten):
		return seen.seenAt
	}
	return netip.AddrPort{}
}

func (r *registration) isOurs(uri string) bool {
	return sameContact(uri, r.bound) || sameContact(uri, r.listedAs)
}

func (r *registration) shorten(now time.Time, left time.Duration) {
	// The registrar rounds, and its word takes time to come.
	if end := now.Add(left); end.Add(2*time.Second).Before(r.expires) && r.err == nil {
		r.expires = end
		r.renewal.Refresh(now, left)
		r.lapse.Set(end)
	}
}

// verify asks the registrar for its bindings, which changes none (RFC 3261 10.2.3). One
// that has restarted has no other way to show it. Under IMS AKA the question could
// cost a new authentication, and such a core refuses the heartbeat of a stranger anyway.
func (r *registration) verify(now time.Time) {
	if r.listedAs == "" || r.HostCredentials || r.err != nil || r.unlisted > maxUnlisted || r.mustWait(now) || now.Sub(r.verifiedAt) < verifyGap {
		return
	}
	r.verifiedAt = now
	r.Sender.Send(r.attempt, r.series, r.requestWith(sipbody.Body{}), func(later time.Time, result request.Result) {
		r.waitFor(later, result.RetryAfter(), result.Err)
		if result.Silent() || result.RetryAfter() > 0 || r.verifiedAt != now {
			return
		}
		didAnswer := r.answersQuestions
		switch r.answersQuestions = result.Err == nil; {
		case result.Err != nil && didAnswer:
			r.registrant.registrationEnded(later, sipbody.Binding{})
		case result.Err != nil:
			r.verifiedAt = r.expires // it takes no such questions
		case !slices.ContainsFunc(sipua.Contacts(result.Response), func(c sipua.Contact) bool { return r.isOurs(c.URI) }):
			if r.unlisted++; r.unlisted <= maxUnlisted {
				r.registrant.registrationEnded(later, sipbody.Binding{})
			}
		default:
			r.unlisted = 0
		}
	})
}

// withdrawal returns what removes the binding, if there is one.
func (r *registration) withdrawal() []request.Farewell {
	if r.expires.IsZero() {
		return nil
	}
	r.expires, r.listedAs, r.wait = time.Time{}, "", wait{}
	return []request.Farewell{{Dialog: r.series, Request: r.request(0, "")}}
}
