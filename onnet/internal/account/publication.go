package account

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
)

const statusConditionalRequestFailed = 412

// forever is the Expires of a publication or subscription that is to last as
// long as the server will have it.
const forever = 4294967295 * time.Second

// publication keeps one document published at the server (RFC 3903), with one
// PUBLISH under way at a time.
type publication struct {
	*shared
	event    string
	document func(time.Time) sipbody.Body
	// answered hears the outcome of each PUBLISH that carried the document. After
	// a failure it must arrange the next attempt.
	answered func(time.Time, request.Result)
	// vanished hears that the server no longer has the document.
	vanished func(time.Time)
	// removes, if set, reports that the latest document is to end the publication.
	removes func() bool
	// carriesKey, if set, says whether the latest document goes with a new client-server key.
	carriesKey func() bool

	entityTag string
	state     publicationState
	renewal   request.Renewal
	// lost is set when the server turns out not to know entityTag.
	lost bool
}

type publicationState uint8

const (
	// unpublished is when the server may lack the latest document.
	unpublished publicationState = iota
	sending
	// superseded is sending, with a newer document to follow.
	superseded
	current
	// refreshing is sending no document, since the server has the latest.
	refreshing
)

func (u *publication) init(s *shared, event string, document func(time.Time) sipbody.Body, answered func(time.Time, request.Result), vanished func(time.Time)) {
	*u = publication{shared: s, event: event, document: document, answered: answered, vanished: vanished}
	u.renewal.Chore = s.Run.NewChore(u.refresh)
}

func (u *publication) busy() bool { return u.state != unpublished && u.state != current }

// stands reports whether the server has the latest document.
func (u *publication) stands() bool { return u.state == current || u.state == refreshing }

// wasLost reports whether the server has lost the document since this was last asked.
func (u *publication) wasLost() (lost bool) {
	lost, u.lost = u.lost, false
	return lost
}

// publish sends the document as it is now.
func (u *publication) publish(now time.Time) {
	if u.busy() {
		u.state = superseded
		return
	}
	u.state = sending
	conditional := u.entityTag != ""
	u.send(u.document(now), func(now time.Time, result request.Result) {
		if result.Status() == statusConditionalRequestFailed && conditional {
			u.publish(now)
			return
		}
		u.answered(now, result)
	})
}

// refresh extends the publication's life, and so finds out if the server has it.
func (u *publication) refresh(now time.Time) {
	switch {
	case u.busy():
	case u.state == unpublished && u.renewal.Pending(): // it has failed, and its next try is timed
	case u.state == unpublished || u.entityTag == "":
		u.publish(now)
	default:
		u.state = refreshing
		u.send(sipbody.Body{}, func(now time.Time, result request.Result) {
			switch {
			case result.Status() == statusConditionalRequestFailed:
				u.vanished(now)
			case result.RetryAfter() > 0:
				u.answered(now, result)
			case result.Err != nil:
				u.publish(now) // some servers want the document each time
			}
		})
	}
}

func (u *publication) send(body sipbody.Body, done func(time.Time, request.Result)) {
	u.renewal.Stop()
	lifetime := forever
	if u.removes != nil && u.removes() {
		lifetime = 0
	}
	withKey := u.state == sending && u.carriesKey != nil && u.carriesKey()
	build := func(body sipbody.Body) sipua.Request { return u.request(body, lifetime) }
	u.upload.send(withKey, u.Sender.NewDialog(u.PSI, ""), body, build, func(now time.Time, result request.Result) {
		was := u.state
		u.state = unpublished
		switch {
		case result.Err == nil && lifetime == 0:
			u.entityTag = ""
		case result.Err == nil:
			u.state = current
			u.entityTag = sipua.Value(result.Response, "SIP-ETag")
			u.renewal.Succeeded(now, result.Lifetime(forever))
		case result.Status() == statusConditionalRequestFailed:
			u.entityTag, u.lost = "", true
		}
		if was == superseded {
			u.publish(now)
			return
		}
		done(now, result)
	})
}

func (u *publication) request(body sipbody.Body, lifetime time.Duration) sipua.Request {
	publish := request.ForService(sip.PUBLISH, body, sipua.Header("Event", u.event), request.Expires(lifetime))
	if u.entityTag != "" {
		publish.Headers = append(publish.Headers, sipua.Header("SIP-If-Match", u.entityTag))
	}
	return publish
}

// withdrawal returns what removes the document, if the server has one.
func (u *publication) withdrawal(body sipbody.Body) []request.Farewell {
	if u.entityTag == "" {
		return nil
	}
	publish := u.request(body, 0)
	u.entityTag = ""
	return []request.Farewell{{Dialog: u.Sender.NewDialog(u.PSI, ""), Request: publish}}
}

// suspend stops the work of an attempt that has ended.
func (u *publication) suspend() {
	u.state = unpublished
	u.renewal.Stop()
}
