package onnet_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	pion "github.com/pion/srtp/v3"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/onnet"
	"github.com/mcptt-go/mcptt/ptt"
)

// keyMessages stands in for MIKEY-SAKKE. Its messages hold the key in clear, and then
// the name of the other end, and open if they end in "signed".
type keyMessages struct {
	guard    sync.Mutex
	missing  error
	imported func(time.Time)
}

var errNoUserKeys = errors.New("no keys from the KMS")

func (k *keyMessages) CanSeal(time.Time) error {
	k.guard.Lock()
	defer k.guard.Unlock()
	return k.missing
}

func (k *keyMessages) OnImport(changed func(time.Time)) { k.imported = changed }

func (k *keyMessages) NewUpload(server ptt.UserID) (*csk.Key, error) {
	return keyIn(keyMessage(string(server))), nil
}

func (k *keyMessages) OpenDownload(server ptt.UserID, message []byte) (*csk.Key, error) {
	if !bytes.HasSuffix(message, []byte(server+" signed")) {
		return nil, errForged
	}
	key := keyIn(message)
	key.Downloaded = true
	return key, nil
}

func keyMessage(server string) []byte {
	key := csk.Draw()
	return slices.Concat(binary.BigEndian.AppendUint32([]byte{1, 26, 5, 1}, uint32(key.ID)), key.Secret(), []byte(server+" signed"))
}

func keyIn(message []byte) *csk.Key {
	key := csk.NewKey(csk.ID(binary.BigEndian.Uint32(message[4:])), [16]byte(message[8:]), make([]byte, 16))
	key.User, key.Message = ann, message
	return key
}

func (d *device) setUserKeys(missing error) {
	d.guard.Lock()
	d.missing = missing
	d.guard.Unlock()
	d.loop.Do(d.imported)
}

func protectFloor(d *device) { d.config.Protect.FloorControl = true }
func noUserKeys(d *device)   { d.missing = errNoUserKeys }
func staticToken(d *device)  { d.config.AccessToken = "token-1" }

// protectFire has one protected group and one in clear.
func protectFire(d *device) {
	d.profile.Groups = []core.Group{{ID: fire, ProtectFloor: true}, {ID: police}}
}

// keyPart returns the application/mikey part of a request, or nil.
func (m *message) keyPart() []byte {
	_, params, _ := mime.ParseMediaType(m.get("Content-Type"))
	for parts := multipart.NewReader(strings.NewReader(m.body), params["boundary"]); ; {
		part, err := parts.NextRawPart()
		if err != nil {
			return nil
		}
		if part.Header.Get("Content-Type") == "application/mikey" {
			data, _ := io.ReadAll(part)
			return data
		}
	}
}

// cipher is the script's end of SRTCP under one key, which is pion's.
type cipher struct {
	*pion.Context
	key *csk.Key
}

func cipherOf(t testing.TB, message []byte) cipher {
	t.Helper()
	if message == nil {
		t.Fatal("no key came")
	}
	key := keyIn(message)
	master, salt := key.MasterKey()
	context, err := pion.CreateContext(master[:], salt[:], pion.ProtectionProfileAeadAes128Gcm, pion.MasterKeyIndicator(message[4:8]))
	if err != nil {
		t.Fatal(err)
	}
	return cipher{context, key}
}

func (c cipher) seal(m mbcp.Message) []byte {
	datagram, _ := c.EncryptRTCP(nil, wire(m), nil)
	return datagram
}

func (p *peer) tellRaw(datagram []byte) { _, _ = p.s.control.WriteToUDPAddrPort(datagram, p.control) }

// hearUnder fails unless the next control message is of that type, and under that key.
func (s *script) hearUnder(c cipher, want mbcp.Type) []byte {
	s.t.Helper()
	datagram, _ := s.read(s.control, func(data []byte) bool { return data[0]>>6 == 2 && data[1] == 204 })
	packet, err := c.DecryptRTCP(nil, datagram, nil)
	if m, _, _ := mbcp.Parse(packet); err != nil || m.Type != want {
		s.t.Fatalf("%x is %v (%v), want %v under %v", datagram, m.Type, err, want, c.key)
	}
	return datagram
}

func (s *script) takeUpload() cipher {
	s.t.Helper()
	publish := s.expect("PUBLISH")
	s.reply(publish, 200, "", "SIP-ETag: e1")
	return cipherOf(s.t, publish.keyPart())
}

func (d *device) awaitKey(c cipher) {
	d.t.Helper()
	d.await(fmt.Sprint(c.key), func() bool { return d.server.CSK.ID == c.key.ID.String() && !d.server.Unkeyed })
}

func (d *device) newToken(token ptt.Secret) {
	d.loop.Do(func(now time.Time) {
		d.config.AccessToken = token
		d.SetConfig(now, d.config)
	})
}

// keyedScript is scripted, for a device that uploads a key. The test answers later PUBLISHes.
func keyedScript(t *testing.T, options ...option) (*script, *peer, *device, cipher) {
	t.Helper()
	s := newScript(t)
	s.intercept("PUBLISH")
	d := newDevice(t, ann, s.addr(), append([]option{noGroups, staticToken}, options...)...)
	c := s.takeUpload()
	p := s.grantSession()
	d.ready().awaitKey(c)
	return s, p, d, c
}

func TestAProtectedCallDropsWhatIsClearForgedOrRepeated(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p, d, c := keyedScript(t, protectFloor)
		invitation := c.seal(connect("sip:c1@example.org", fire, bob))
		p.tellRaw(invitation)
		own := s.hearUnder(c, mbcp.Acknowledge)
		in := d.nth(1)
		in.hasFloor(ptt.FloorIdle)

		forged := c.seal(disconnect("sip:c1@example.org"))
		forged[20] ^= 1
		for _, datagram := range [][]byte{forged, invitation, own} {
			p.tellRaw(datagram)
		}
		d.await("three drops", func() bool { return d.drops[ptt.DropUnauthentic] == 3 })
		d.check("no new key for those", func() bool { return d.count(">PUBLISH") == 1 })
		for range 5 {
			p.tell(disconnect("sip:c1@example.org"))
		}
		d.await("five more", func() bool { return d.drops[ptt.DropUnauthentic] == 8 })
		contains(t, d.awaitNotice(ptt.NoticeWarning).Err.Error(), "in clear")

		// The server may have lost the key. If it refuses another, the old one stands.
		s.reply(s.expect("PUBLISH"), 488, "")
		s.reply(s.expect("PUBLISH"), 200, "", "SIP-ETag: e1")
		synctest.Wait()
		d.awaitKey(c)
		in.press()
		s.hearUnder(c, mbcp.FloorRequest)
		p.tellRaw(c.seal(mbcp.Message{Type: mbcp.FloorGranted}))
		in.hasFloor(ptt.FloorGranted)
		d.check("one upload for five packets, and a trace in clear", func() bool {
			return d.count(">PUBLISH") == 3 && bytes.Contains(d.messages[len(d.messages)-1].Wire, []byte("MCPT"))
		})
	})
}

func TestEachCallIsProtectedAsItsGroupOrTheProfileSays(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p, d, _ := keyedScript(t, protectFire, func(d *device) { d.config.Protect.PrivateFloorControl = true })
		p.tell(connect("sip:c1@example.org", "sip:fire@EXAMPLE.org", bob))
		p.tell(connect("sip:c2@example.org", "", bob))
		d.await("two drops", func() bool { return d.drops[ptt.DropUnauthentic] == 2 && len(d.legs) == 0 })
		c := s.takeUpload()
		d.awaitKey(c)

		p.acknowledged(connect("sip:c3@example.org", police, bob), mbcp.Accepted)
		d.nth(1).press()
		s.hear(mbcp.FloorRequest)
		p.tellRaw(c.seal(disconnect("sip:c3@example.org")))
		s.hearUnder(c, mbcp.Acknowledge)

		for i, group := range []string{fire, ""} {
			identity := fmt.Sprint("sip:d", i, "@example.org")
			p.tellRaw(c.seal(connect(identity, group, bob)))
			s.hearUnder(c, mbcp.Acknowledge)
			p.tell(disconnect(identity))
			d.nth(2 + i).press()
			s.hearUnder(c, mbcp.FloorRequest)
			p.tellRaw(c.seal(disconnect(identity)))
			s.hearUnder(c, mbcp.Acknowledge)
		}
		d.check("four drops", func() bool { return d.drops[ptt.DropUnauthentic] == 4 })
	})
}

func TestANewKeyGoesWithEachTokenAndMayOvertakeIts200(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p, d, old := keyedScript(t, protectFloor)
		d.newToken("token-2")
		publish := s.expect("PUBLISH")
		next := cipherOf(t, publish.keyPart())
		p.tellRaw(old.seal(connect("sip:c1@example.org", fire, bob)))
		s.hearUnder(old, mbcp.Acknowledge)
		p.tellRaw(next.seal(connect("sip:c1@example.org", fire, bob)))
		s.hearUnder(next, mbcp.Acknowledge)
		s.reply(publish, 200, "", "SIP-ETag: e1")
		d.awaitKey(next)

		p.tellRaw(old.seal(mbcp.Message{Type: mbcp.FloorTaken}))
		d.nth(1).hasFloor(ptt.FloorTaken)
		time.Sleep(csk.Grace)
		p.tellRaw(old.seal(disconnect("sip:c1@example.org")))
		d.awaitDrop(ptt.DropUnauthentic)
		d.nth(1).reaches(ptt.Active)
	})
}

func TestTheKeyIsSealedToTheServersIdentityInTheFormAskedFor(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newScript(t)
		s.intercept("PUBLISH")
		newDevice(t, ann, s.addr(), noGroups, noSessions, func(d *device) {
			d.config.Protect = onnet.Protection{FloorControl: true, ServerIdentity: "mdsi@example.org", MIKEYEncoding: onnet.MIKEYBase64}
		})
		part := s.expect("PUBLISH").keyPart()
		if !bytes.HasPrefix(part, []byte("ARoFA")) || !bytes.HasSuffix(csk.Decode(part), []byte("mdsi@example.org signed")) {
			t.Errorf("the part is %q", part)
		}
	})
}

func TestAKeyInRegisterIsFollowedByOneThatTheServerAnswers(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newScript(t)
		s.intercept("REGISTER", "PUBLISH")
		d := newDevice(t, ann, s.addr(), noGroups, noSessions, staticToken, protectFloor, func(d *device) {
			d.config.Authorization, d.config.RegistrationExpires, d.config.IdleHeartbeat = onnet.AuthorizeByRegister, 20*time.Second, time.Hour
		})
		seen := map[csk.ID]bool{}
		for range 2 {
			register := s.expect("REGISTER")
			s.reply(register, 200, "")
			c := s.takeUpload()
			d.awaitKey(c)
			seen[c.key.ID], seen[cipherOf(t, register.keyPart()).key.ID] = true, true
		}
		equal(t, "the number of keys", len(seen), 4)
	})
}

func TestWithoutAKeyAlertsAndClearCallsWorkAndTheUserIsNotReady(t *testing.T) {
	refusal := func(headers ...string) func(*script) {
		return func(s *script) { s.reply(s.expect("PUBLISH"), 488, "<r/>", headers...) }
	}
	for name, c := range map[string]struct {
		option option
		refuse func(*script)
		why    string
	}{
		"no user keys": {noUserKeys, func(*script) {}, errNoUserKeys.Error()},
		"refused":      {staticToken, refusal(`Warning: 399 s "136 no"`, "Content-Type: text/plain"), "check onnet.protect.server_identity"},
		"redirected":   {staticToken, refusal("Content-Type: application/vnd.3gpp.kmsredirectresponse+xml"), "another KMS"},
	} {
		simulateAs(t, name, func(t *testing.T) {
			s := newScript(t)
			s.intercept("PUBLISH")
			d := newDevice(t, ann, s.addr(), protectFire, c.option)
			c.refuse(s)
			publish := s.expect("PUBLISH")
			equal(t, "the size of the key", len(publish.keyPart()), 0)
			s.reply(publish, 200, "", "SIP-ETag: e1")
			p := s.grantSession()
			d.ready().check("the reason", func() bool {
				return d.server.Unkeyed && d.server.CSK.ID == "" && errors.Is(d.server.Err, csk.ErrNoKey) && strings.Contains(d.server.Err.Error(), c.why)
			})

			d.do(func(now time.Time) error { return d.RaiseAlert(now, fire) })
			s.reply(s.expect("MESSAGE"), 200, "")
			if err := d.try(func(now time.Time) error {
				_, err := d.Place(now, core.CallRequest{Kind: ptt.KindGroup, Target: fire})
				return err
			}); !errors.Is(err, csk.ErrNoKey) || !errors.Is(err, ptt.ErrUnavailable) {
				t.Errorf("a call to the protected group: %v", err)
			}
			p.another().ask("INVITE", 488, mixed(s.sdp(), groupFromBob), "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt")
			p.acknowledged(connect("sip:c1@example.org", police, bob), mbcp.Accepted)

			d.setUserKeys(nil)
			d.awaitKey(s.takeUpload())
			d.check("no problem", func() bool { return d.server.Err == nil })
		})
	}
}

func TestProtectedXMLWaitsForTheUsersKeys(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newScript(t)
		d := newDevice(t, ann, s.addr(), noGroups, noSessions, staticToken, noUserKeys).ready()
		s.intercept("PUBLISH", "MESSAGE")
		d.loop.Do(func(now time.Time) {
			d.config.Protect.Confidentiality = true
			d.SetConfig(now, d.config)
		})
		time.Sleep(10 * time.Minute)
		d.check("the reason, and no PUBLISH with a body", func() bool {
			return !d.server.TakesAlerts() && errors.Is(d.server.Err, errNoUserKeys) && len(s.inbox) == 0
		})
		if err := d.try(func(now time.Time) error {
			_, err := d.Place(now, core.CallRequest{Kind: ptt.KindGroup, Target: police})
			return err
		}); !errors.Is(err, errNoUserKeys) {
			t.Errorf("a call: %v", err)
		}
		d.guard.Lock()
		d.missing = nil // as when a key period begins, which only a heartbeat notices
		d.guard.Unlock()
		d.setHeartbeat(time.Second)
		c := s.takeUpload()
		d.ready().awaitKey(c)
	})
}

func TestProtectionThatIsAskedForDuringTheLogOnStopsIt(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newScript(t)
		d := newDevice(t, ann, s.addr(), noGroups, noUserKeys)
		s.expect("INVITE")
		d.loop.Do(func(now time.Time) {
			d.config.Protect.Integrity = true
			d.SetConfig(now, d.config)
		})
		d.awaitMessages("<200 REGISTER", 2)
		synctest.Wait()
		d.check("the reason, and no second PUBLISH", func() bool {
			return d.server.Registration == ptt.Registering && errors.Is(d.server.Err, errNoUserKeys) && d.count(">PUBLISH") == 1
		})
	})
}

func TestTheServerReplacesTheKey(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p, d, old := keyedScript(t, protectFloor)
		download := func(status int, body []byte) *message {
			t.Helper()
			return p.another().ask("MESSAGE", status, string(body), "Content-Type: application/mikey", "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt")
		}
		multicastKey := keyMessage(psi)
		multicastKey[4] = 0x60
		for _, body := range [][]byte{keyMessage(bob), multicastKey, []byte("?"), slices.Concat(old.key.Message[:8], keyMessage(psi)[8:])} {
			contains(t, download(488, body).get("Warning"), `"136 `)
		}
		d.awaitKey(old)
		d.check("one warning", func() bool { return len(d.notices) == 1 && errors.Is(d.notices[0].Err, errForged) })

		// It overtakes the 200 to an upload, and so is the later.
		d.newToken("token-2")
		publish, next := s.expect("PUBLISH"), cipherOf(t, keyMessage(psi))
		download(200, csk.Encode(next.key.Message, true))
		s.reply(publish, 200, "", "SIP-ETag: e1")
		invitation := next.seal(connect("sip:c1@example.org", fire, bob))
		p.tellRaw(invitation)
		s.hearUnder(next, mbcp.Acknowledge)

		download(200, next.key.Message) // a repeat must not wipe the record of what has come
		p.tellRaw(invitation)
		d.await("a drop", func() bool { return d.drops[ptt.DropUnauthentic] == 3 })
		d.awaitKey(next)
		d.check("a downloaded key", func() bool { return d.server.CSK.Downloaded })
	})
}

func TestAKeyEndsWithTheLogOff(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, _, d, old := keyedScript(t, protectFloor)
		d.loop.Do(func(now time.Time) {
			d.SetEnabled(now, false)
			d.SetEnabled(now, true)
		})
		s.reply(s.expect("BYE"), 200, "")
		s.reply(s.expect("PUBLISH"), 200, "")
		next := s.takeUpload()
		p := s.grantSession()
		d.ready().awaitKey(next)
		p.tellRaw(old.seal(connect("sip:c1@example.org", fire, bob)))
		d.awaitDrop(ptt.DropUnauthentic)
		d.check("no call", func() bool { return len(d.legs) == 0 })
	})
}

func TestACallThatComesToNeedAKeyEndsIfNoneCanBeHad(t *testing.T) {
	for name, userKeys := range map[string]option{"with keys": staticToken, "without": noUserKeys} {
		simulateAs(t, name, func(t *testing.T) {
			s, p, d := scripted(t, userKeys)
			p.acknowledged(connect("sip:c1@example.org", fire, bob), mbcp.Accepted)
			s.intercept("PUBLISH")
			d.configure(func(c *onnet.Config) { c.Protect.FloorControl = true })
			if name == "without" {
				if err := d.nth(1).endsWith(ptt.CauseSecurityFailure).Err; !errors.Is(err, errNoUserKeys) {
					t.Error(err)
				}
				return
			}
			c := s.takeUpload()
			d.awaitKey(c)
			d.nth(1).press()
			s.hearUnder(c, mbcp.FloorRequest)
		})
	}
}
