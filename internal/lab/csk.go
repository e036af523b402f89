package lab

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

// These are the server's side of the client-server key (TS 33.180 9.2.1).

// maxIdentities bounds the security identities that the server has keys for. Any PSI
// serves, so it takes the one that an upload names.
const maxIdentities = 16

var errNoKMS = errors.New("this lab has no keys of its own; start it with --kms or --system")

// clientKeys has every client's keys, and the server's own from the KMS. It is safe for concurrent use.
type clientKeys struct {
	mu      sync.Mutex
	clients map[string]*keyed // by public identity

	issuing sync.Mutex
	rings   map[ptt.UserID]*security.Keyring
}

// keyed is what the server shares with one client.
type keyed struct {
	csk.Holder
	// level is how the XML beside the latest upload was protected.
	level atomic.Pointer[sipua.Protection]
	// The rest belongs to the loop, and describes the latest upload.
	server             ptt.UserID
	base64, byRegister bool
	renewedAt          time.Time
}

// upload is the key that a request brings.
type upload struct {
	key    *csk.Key
	server ptt.UserID
}

func (c *clientKeys) of(identity string) *keyed {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.clients[identity]
}

// holder returns nil for a client that has uploaded no key.
func (c *clientKeys) holder(identity string) *csk.Holder {
	if k := c.of(identity); k != nil {
		return &k.Holder
	}
	return nil
}

func (c *clientKeys) offer(identity string, key *csk.Key) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	k := c.clients[identity]
	switch {
	case k != nil && k.Find(key.ID) != nil:
		return errors.New("its CSK-ID is that of another key")
	case k == nil && len(c.clients) >= maxUsers:
		return errors.New("the lab holds too many keys")
	case k == nil:
		k = &keyed{Holder: csk.Holder{AtServer: true}}
		if c.clients == nil {
			c.clients = map[string]*keyed{}
		}
		c.clients[identity] = k
	}
	k.Offer(key)
	return nil
}

func (c *clientKeys) forget(identity string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.clients, identity)
}

// ringOf returns the server's keys under an identity, which it issues to itself as they
// are needed. It runs off the loop.
func (s *Server) ringOf(identity ptt.UserID, now time.Time) (*security.Keyring, error) {
	c := &s.keys
	c.issuing.Lock()
	defer c.issuing.Unlock()
	ring := c.rings[identity]
	switch {
	case s.config.KMS == nil:
		return nil, errNoKMS
	case ring == nil && len(c.rings) == maxIdentities:
		return nil, fmt.Errorf("the lab has keys for %d identities already", maxIdentities)
	case ring == nil:
		ring = security.NewKeyring(identity)
	}
	if _, held := ring.Expiry(now); held {
		return ring, nil
	}
	authority, err := s.config.KMS()
	if err != nil {
		return nil, err
	}
	document, err := authority.Issue(string(identity), now, 2)
	if err == nil {
		_, err = ring.Import(document, now)
	}
	if err != nil {
		return nil, err
	}
	if c.rings == nil {
		c.rings = map[ptt.UserID]*security.Keyring{}
	}
	c.rings[identity] = ring
	return ring, nil
}

// openUpload offers the key of a REGISTER or a PUBLISH, under which the rest of its body
// may be protected. id is the sender's, as far as is known. It runs off the loop.
func (s *Server) openUpload(request *sip.Request, identity string, id ptt.UserID) (upload, error) {
	if request.Method != sip.REGISTER && request.Method != sip.PUBLISH {
		return upload{}, nil
	}
	part := keyPart(request)
	if part == nil {
		return upload{}, nil
	}
	message, now := csk.Decode(part), time.Now()
	m, err := mikey.Parse(message)
	if err != nil {
		return upload{}, err
	}
	server := ptt.UserID(cmp.Or(m.Responder.URI, request.Recipient.String()))
	if system := s.config.System; system != nil && m.Responder.URI == "" {
		server = ptt.UserID(system.Directory().PSI())
	}
	ring, err := s.ringOf(server, now)
	if err != nil {
		return upload{}, err
	}
	if holder := s.keys.holder(identity); holder != nil {
		if key := holder.Carried(part); key != nil && bytes.Equal(key.Message, message) {
			return upload{key, server}, nil // a repeat, which changes nothing
		}
	}
	key, err := csk.OpenUpload(ring, message, []ptt.UserID{id}, now)
	if err == nil {
		err = s.keys.offer(identity, key)
	}
	return upload{key, server}, err
}

func keyPart(request *sip.Request) []byte {
	if len(request.Body()) == 0 {
		return nil
	}
	parts, _ := sipbody.Split(sipbody.Part{ContentType: sipua.Value(request, "Content-Type"), Data: request.Body()}) // a fault is answered later
	for _, part := range parts {
		if part.MediaType() == csk.ContentType {
			return part.Data
		}
	}
	return nil
}

// refuseUpload answers a request whose key does not open, and whose XML therefore cannot.
func (s *Server) refuseUpload(request *sip.Request, tx sip.ServerTransaction, identity string, err error) {
	s.loop.Do(func(time.Time) {
		s.log(slog.LevelWarn, "refused", "method", request.Method, "from", identity, "status", 488, "why", err)
	})
	response := sip.NewResponseFromRequest(request, 488, sipua.ReasonPhrase(488), nil)
	response.AppendHeader(warnNotAuthentic.Header(s.Addr().String()))
	response.AppendHeader(s.explain(err))
	_ = tx.Respond(response) // the client asks again
}

// dispatchKeyed is dispatch, and makes a key the current one if it has come with the
// authorisation of the user who signed it.
func (s *Server) dispatchKeyed(now time.Time, r *request) reply {
	settings := r.Method == sip.PUBLISH && r.event() == "poc-settings" && r.body.Settings != nil
	k, key := s.keys.of(r.identity), r.upload.key
	if k == nil || !settings && r.Method != sip.REGISTER {
		return s.dispatch(now, r)
	}
	var claimed ptt.UserID
	if r.body.Info != nil {
		claimed = ptt.UserID(r.body.Info.RequestURI)
	}
	access, _, entitled := s.accessFor(s.users[r.identity], r, claimed)
	// Without a system, only the PUBLISH says who has registered.
	if id := cmp.Or(access.User, claimed, ptt.UserID(r.identity)); key != nil && entitled && key.User != id && (settings || access.User != "") {
		return s.warn(488, warnNotAuthentic)
	}
	answer := s.dispatch(now, r)
	switch {
	case answer.Status != 200 || !entitled:
	case key != nil:
		k.level.Store(new(r.Protection))
		k.Confirm(key)
		k.server, k.base64, k.byRegister = r.upload.server, !bytes.Equal(r.body.MIKEY, key.Message), !settings
	case settings && sipua.Value(r.Request, "SIP-If-Match") == "" && (r.token() != "" || !k.byRegister):
		k.Clear() // the client has started anew, with no key
	}
	return answer
}

// dropUpload follows the answer to a request. A key that has not become current is forgotten.
func (s *Server) dropUpload(identity string, brought upload) {
	if brought.key == nil {
		return
	}
	s.loop.Do(func(time.Time) {
		if k := s.keys.of(identity); k != nil {
			if k.Withdraw(brought.key); s.users[identity] == nil && k.Empty() {
				s.keys.forget(identity)
			}
		}
	})
}

// DownloadKey sends a user a new client-server key (TS 33.180 5.8), and waits until they have taken it.
func (s *Server) DownloadKey(id ptt.UserID) error {
	answered := make(chan error, 1)
	s.loop.Do(func(time.Time) {
		if u := s.usersByID[id]; u != nil && !s.closed {
			s.download(u, func(err error) { answered <- err })
		} else {
			answered <- fmt.Errorf("%s is not in service", id)
		}
	})
	select {
	case err := <-answered:
		return err
	case <-s.ctx.Done():
		return errors.New("the server has stopped")
	}
}

// download calls done on the loop, unless the server closes first.
func (s *Server) download(u *user, done func(error)) {
	k := s.keys.of(u.identity)
	if k == nil || k.Current() == nil {
		done(fmt.Errorf("%s works in clear, and has uploaded no key", u.id))
		return
	}
	server, id := k.server, u.id
	s.running.Go(func() {
		var key *csk.Key
		ring, err := s.ringOf(server, time.Now())
		if err == nil {
			key, err = csk.NewDownload(ring, id, time.Now())
		}
		s.loop.Do(func(time.Time) {
			if err != nil {
				done(err)
				return
			}
			k.Offer(key)
			request := sipua.Request{Method: sip.MESSAGE, Headers: serviceHeaders()}
			s.send(u, s.dialogWith(u), request, sipbody.Body{MIKEY: csk.Encode(key.Message, k.base64)}, func(_ time.Time, result outcome) {
				if result.ok() {
					k.Use(key)
					done(nil)
					return
				}
				if !result.dialogLost() { // or else the client may have it
					k.Withdraw(key)
				}
				done(fmt.Errorf("%s answered the key with %d", id, result.status))
			})
		})
	})
}
