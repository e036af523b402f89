package account

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// wishGap is the least time between two uploads that packets cause, which anyone can send.
	wishGap = time.Minute
	// longestKeyRetry bounds the wait after a refused key, while service goes on without one.
	longestKeyRetry = 10 * time.Minute

	typeKMSRedirect = "application/vnd.3gpp.kmsredirectresponse+xml"
)

var (
	errNoKeyStore     = errors.New("this device holds no keys")
	errKeyAwaitsToken = errors.New("a new one goes only with a valid access token")
)

// Protection is what the settings ask of the client-server key. Groups may ask too.
type Protection struct {
	Confidentiality, Integrity, FloorControl bool
	// Base64 is the form of an upload.
	Base64 bool
}

// ofXML reports that the request which authorises cannot go without a key.
func (p Protection) ofXML() bool { return p.Confidentiality || p.Integrity }

// upload gives the server a new client-server key with each request that authorises the
// user (TS 33.180 9.2.1.3, TS 24.379 7.2.1, 7.2.2).
//
// Where only floor control needs one, the user is authorised without it if need be, so
// that alerts and the calls in clear still work.
type upload struct {
	*shared
	// due is set while the server may lack the key that we send under, and wished while
	// another is only a precaution.
	due, wished bool
	// err is why the latest key did not reach the server.
	err      error
	retry    request.Renewal
	wishedAt time.Time
	// wish is Account.WishKey.
	wish func(now time.Time)
	// lacked is set if the user's keys have been found missing since the last review.
	lacked bool
}

func (a *Account) initKey() {
	s := &a.config
	a.download.shared = s
	s.upload = upload{shared: s, due: true, wish: a.WishKey, retry: request.Renewal{Chore: s.Run.NewChore(a.RenewKey), Longest: longestKeyRetry}}
	if s.CSKMessages != nil {
		s.CSKMessages.OnImport(a.reviewKey)
	}
}

// follow reports whether the settings have changed what the server is to be told.
func (k *upload) follow(old Protection) bool {
	changed := k.Protection != old
	k.due = k.due || changed && k.CSK.Current() == nil
	k.wished = k.wished || changed
	return changed
}

// forgetKey follows a log-off, and comes after its farewells, which may need the key.
func (a *Account) forgetKey() {
	a.download.logOffs++
	a.farewells.then(a.config.CSK.Clear)
}

// suspend follows the end of an attempt, after which the server may have restarted.
func (k *upload) suspend() {
	k.due, k.err = true, nil
	k.retry.Stop()
}

func (k *upload) wanted() bool {
	return k.Protection.ofXML() || k.Protection.FloorControl ||
		slices.ContainsFunc(k.profile.Groups, func(g core.Group) bool { return g.ProtectFloor })
}

func (k *upload) canSeal(now time.Time) error {
	if k.CSKMessages == nil {
		return errNoKeyStore
	}
	err := k.CSKMessages.CanSeal(now)
	k.lacked = k.lacked || err != nil
	return err
}

func (k *upload) possible(now time.Time) bool { return k.wanted() && k.canSeal(now) == nil }

// goesWithRegister is false once a key has been refused that REGISTER can do without.
func (k *upload) goesWithRegister(now time.Time) bool {
	return k.possible(now) && (k.err == nil || k.Protection.ofXML())
}

// holdsXMLBack reports that no request with XML may be sent, but for an upload.
func (k *upload) holdsXMLBack() bool { return k.Protection.ofXML() && k.CSK.Current() == nil }

// blocks reports that no upload can change that.
func (k *upload) blocks(now time.Time) bool { return k.holdsXMLBack() && k.canSeal(now) != nil }

// lack says why the server has no key of ours. It is nil while one is on its way.
func (k *upload) lack(now time.Time) error {
	if !k.due || !k.wanted() {
		return nil
	}
	cause := k.canSeal(now)
	if cause != nil && k.CSK.Current() != nil && k.err == nil {
		return nil // the server may yet show that it has the old one
	}
	if cause = cmp.Or(cause, k.err); cause == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", csk.ErrNoKey, cause)
}

// send is Sender.Send, with a new key in the body if withKey is set.
func (k *upload) send(withKey bool, dialog *sipua.Dialog, body sipbody.Body, build func(sipbody.Body) sipua.Request, done func(time.Time, request.Result)) {
	attempt := k.attempt
	if !withKey {
		k.Sender.Send(attempt, dialog, build(body), done)
		return
	}
	k.wished = false
	k.Run.Go(func() {
		key, err := k.CSKMessages.NewUpload(k.ServerIdentity)
		k.Run.Do(func(time.Time) {
			switch {
			case attempt.Err() != nil:
			case err != nil:
				k.err = err
				k.Sender.Send(attempt, dialog, build(body), done)
			default:
				k.CSK.Offer(key)
				body.MIKEY = csk.Encode(key.Message, k.Protection.Base64)
				carrier := build(body)
				k.Sender.Send(attempt, dialog, carrier, func(now time.Time, result request.Result) {
					k.answered(key, carrier.Method, result)
					done(now, result)
				})
			}
		})
	})
}

func (k *upload) answered(key *csk.Key, method sip.RequestMethod, result request.Result) {
	switch {
	case result.Err == nil:
		k.CSK.Confirm(key)
		k.taken()
		// It is the SIP core that answers a REGISTER. Only XML under the key, in the PUBLISH
		// that follows, can show that the server has it; without, that must bring another.
		k.due = method == sip.REGISTER && !k.Protection.ofXML()
	case result.Silent(): // the server may have taken it
	case refusesKey(result):
		k.err = k.explain(result)
		fallthrough
	default:
		k.CSK.Withdraw(key)
	}
}

// taken says that both ends have the current key.
func (k *upload) taken() {
	k.due, k.err = false, nil
	k.retry.Stop()
	k.retry.Forgive()
}

// refusesKey reports whether the answer to a request with a key may blame that.
func refusesKey(result request.Result) bool {
	status := result.Status()
	return status == sip.StatusNotAcceptableHere || status == sip.StatusUnsupportedMediaType || status == sip.StatusBadRequest ||
		result.Warning() == request.KeyNotAuthentic || result.LostKey()
}

func (k *upload) explain(result request.Result) error {
	if strings.Contains(strings.ToLower(sipua.Value(result.Response, "Content-Type")), typeKMSRedirect) {
		return fmt.Errorf("the server wants keys from another KMS; get the user's from that one: %w", result.Err)
	}
	return fmt.Errorf("the server refused the key sealed to %s; check onnet.protect.server_identity and mikey_encoding, "+
		"this device's clock, and that both ends use one KMS: %w", k.ServerIdentity, result.Err)
}

// settle follows each verdict on the settings PUBLISH.
func (k *upload) settle(now time.Time, result request.Result) {
	switch {
	case !k.due || !k.wanted() || result.Silent():
	case result.Err != nil:
		if result.LostKey() {
			k.err = cmp.Or(k.err, result.Err)
		}
	case k.Protection.ofXML(): // it has read the request, and so has the old key
		k.taken()
	case k.err != nil && k.possible(now):
		k.retry.FailedAndWait(now, 0)
	default:
		k.err = cmp.Or(k.canSeal(now), errKeyAwaitsToken)
	}
}

// RenewKey uploads a new client-server key, if one is called for.
func (a *Account) RenewKey(now time.Time) {
	if k := &a.config.upload; k.wanted() {
		k.due = true
		a.move(newSettings, input{now: now})
		a.config.Run.StatusChanged()
	}
}

// DoubtKey follows a packet from the server's address that is not under any key of ours.
func (a *Account) DoubtKey(now time.Time, why error) {
	if a.wishKey(now) {
		why = fmt.Errorf("floor control from the server's address was dropped, so a new client-server key is uploaded: %w", why)
		a.config.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Err: why})
	}
}

// WishKey follows a request that did not open, and may be under a key that we do not hold.
func (a *Account) WishKey(now time.Time) { a.wishKey(now) }

// wishKey reports whether it has started an upload. If that fails, the old key stands.
func (a *Account) wishKey(now time.Time) bool {
	k := &a.config.upload
	if now.Sub(k.wishedAt) < wishGap || k.due || !a.Authorised() || !k.possible(now) {
		return false
	}
	k.wished, k.wishedAt = true, now
	return a.move(newSettings, input{now: now})
}

// reviewKey follows each import of keys, and each heartbeat, since time too makes keys valid.
func (a *Account) reviewKey(now time.Time) {
	k := &a.config.upload
	lacked := k.lacked
	k.lacked = false
	switch {
	case !k.possible(now):
	case k.due && lacked:
		a.RenewKey(now)
	case k.CSK.Worn():
		a.wishKey(now)
	}
}

// WantsKey reports whether the settings or a group call for a client-server key.
func (a *Account) WantsKey() bool { return a.config.upload.wanted() }

// LacksKey says why what needs a client-server key cannot be done, or is nil.
func (a *Account) LacksKey(now time.Time) error { return a.config.upload.lack(now) }

func (a *Account) showKey(status *core.ServerStatus) {
	k := &a.config.upload
	lack := k.lack(time.Now())
	key, since := k.CSK.Status()
	if status.Unkeyed = lack != nil || key == nil && k.wanted(); lack != nil && a.Present() {
		// It is the cause of a refused authorisation, unless that is for the token.
		status.Err = cmp.Or(a.registration.err, a.config.token.refusal, lack)
	}
	if key != nil && lack == nil && a.Authorised() {
		status.CSK = ptt.CSK{ID: key.ID.String(), Since: since, Downloaded: key.Downloaded}
	}
}
