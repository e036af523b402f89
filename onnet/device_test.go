package onnet_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/core/carrier"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/onnet"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/transport"
)

const (
	patience = 20 * time.Second
	psi      = "sip:mcptt@example.org"
	fire     = "sip:fire@example.org"
	police   = "sip:police@example.org"
	ann      = "sip:ann@example.org"
	bob      = "sip:bob@example.org"
)

// device is a plugin with a stand-in for the Client that records all it hears.
type device struct {
	carrier.Server[onnet.Config]
	t           testing.TB
	network     transport.Network
	loop        core.Loop
	config      onnet.Config
	host        *onnet.Host
	credentials onnet.Credentials
	profile     core.Profile
	aliases     core.Aliases
	// logon is nil for a device without one.
	logon *logon
	// quiet leaves messages unrecorded.
	quiet bool
	wake  chan struct{}
	keyMessages

	// These belong to the loop.
	server   core.ServerStatus
	legs     []core.Leg
	outcomes []ptt.FloorOutcome
	notices  []core.Notice
	alerts   []core.AlertStatus
	steps    []step
	opened   int
	keyGate  chan struct{}

	mu       sync.Mutex
	messages []core.Message
	drops    map[ptt.DropReason]int
	lapses   []ptt.Lapse
	frames   int
}

type step struct {
	leg core.Leg
	*fsm.Transition
}

type option func(*device)

func noSessions(d *device) { d.config.Sessions = new(0) }
func noGroups(d *device)   { d.profile.Groups = nil }
func manual(d *device)     { d.profile.Answer = ptt.Manual }

// A heartbeat is quick only while a test needs it to be, so that a stalled machine
// is not taken for a lost server.
const quick, slow = 100 * time.Millisecond, time.Minute

func quickHeartbeat(d *device) {
	d.config.Heartbeat, d.config.IdleHeartbeat, d.config.HeartbeatMisses = quick, quick, 5
}

// setHeartbeat changes the pace of a running device.
func (d *device) setHeartbeat(every time.Duration) {
	d.loop.Do(func(now time.Time) {
		d.config.Heartbeat, d.config.IdleHeartbeat = every, every
		d.SetConfig(now, d.config)
	})
}

func newDevice(t testing.TB, user string, proxy netip.AddrPort, options ...option) *device {
	t.Helper()
	address := localhost
	if siteOf(t) != nil {
		address = newAddress(t)
	}
	d := &device{
		t: t, network: networkAt(t, address), wake: make(chan struct{}, 1), drops: map[ptt.DropReason]int{},
		config: onnet.Config{Listen: address.String(), Proxy: "sip:" + proxy.String(), PSI: psi, Heartbeat: time.Minute, IdleHeartbeat: time.Minute},
		profile: core.Profile{
			User: ptt.UserID(user), ClientID: "urn:uuid:" + user[4:strings.Index(user, "@")], Answer: ptt.Automatic,
			Groups:        []core.Group{{ID: fire, Affiliate: true}},
			MaxGroupCalls: 4, MaxPrivateCalls: 2, FloorPriority: 5,
			Codecs: []media.Codec{media.PCMU}, Protection: ptt.ProtectionPreferred,
		},
	}
	for _, apply := range options {
		apply(d)
	}
	here := func() (ptt.Location, bool) { return ptt.Location{Latitude: 48.85, Longitude: 2.35}, true }
	env := core.Env{Transport: d.network, Loop: &d.loop, Profile: new(d.profile), Observer: d, Keys: d, Aliases: d.aliases, Location: here}
	if d.logon != nil {
		env.Logon = d.logon
	}
	var err error
	d.Server, err = onnet.New(env, d.config, d.host, d.credentials, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.Close(50 * time.Millisecond) })
	if d.logon != nil {
		d.setLogon(func(*core.Logon) {})
	}
	d.loop.Do(func(now time.Time) { d.SetEnabled(now, true) })
	return d
}

func (d *device) poke() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

func (d *device) LegChanged(leg core.Leg) {
	if !slices.Contains(d.legs, leg) {
		d.legs = append(d.legs, leg)
	}
	if stream := leg.Status().Stream; stream != nil {
		stream.SetSink(func(media.Received) { d.locked(func() { d.frames++ }) })
	}
	d.poke()
}

func (d *device) FloorOutcome(_ core.Leg, outcome ptt.FloorOutcome, _ string) {
	d.outcomes = append(d.outcomes, outcome)
	d.poke()
}

func (d *device) Transition(_ ptt.Network, leg core.Leg, t *fsm.Transition) {
	d.steps = append(d.steps, step{leg, t})
	d.poke()
}

func (d *device) BearerChanged(error)                       {}
func (d *device) AlertChanged(a core.AlertStatus)           { d.alerts = append(d.alerts, a); d.poke() }
func (d *device) Notice(n core.Notice)                      { d.notices = append(d.notices, n); d.poke() }
func (d *device) ServerChanged(s core.ServerStatus)         { d.server = s; d.poke() }
func (d *device) Dropped(_ ptt.Network, why ptt.DropReason) { d.locked(func() { d.drops[why]++ }) }

func (d *device) Tolerated(_ ptt.Network, lapse ptt.Lapse) {
	d.locked(func() { d.lapses = append(d.lapses, lapse) })
}

func (d *device) Message(m core.Message) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.quiet {
		m.Wire = bytes.Clone(m.Wire)
		d.messages = append(d.messages, m)
		d.poke()
	}
}

func (d *device) locked(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
	d.poke()
}

var errForged = errors.New("forged")

// Open stands in for MIKEY-SAKKE: a message opens if it starts with "good".
func (d *device) Open(_ ptt.UserID, message []byte, done func(time.Time, *core.CallKey, error)) {
	d.opened++
	gate := d.keyGate
	go func() {
		if gate != nil {
			<-gate
		}
		d.loop.Do(func(now time.Time) {
			if !bytes.HasPrefix(message, []byte("good")) {
				done(now, nil, errForged)
				return
			}
			done(now, &core.CallKey{Message: message, SRTP: media.SRTPKeys{SendKey: [16]byte{2}, ReceiveKey: [16]byte{1}}}, nil)
		})
	}()
	d.poke()
}

func callerKey(message string) *core.CallKey {
	return &core.CallKey{Message: []byte(message), SRTP: media.SRTPKeys{SendKey: [16]byte{1}, ReceiveKey: [16]byte{2}}}
}

// holds evaluates a condition with the device at rest.
func (d *device) holds(condition func() bool) (held bool) {
	d.loop.Do(func(time.Time) {
		d.mu.Lock()
		defer d.mu.Unlock()
		held = condition()
	})
	return held
}

func (d *device) await(what string, condition func() bool) {
	d.t.Helper()
	for timeout := time.After(patience); !d.holds(condition); {
		select {
		case <-d.wake:
		case <-timeout:
			d.t.Fatalf("%s: timed out waiting for %s\n%s", d.profile.User, what, d.describe())
		}
	}
}

func (d *device) check(what string, condition func() bool) {
	d.t.Helper()
	if !d.holds(condition) {
		d.t.Fatalf("%s: want %s\n%s", d.profile.User, what, d.describe())
	}
}

func (d *device) describe() string {
	var text strings.Builder
	d.holds(func() bool {
		fmt.Fprintf(&text, "server %+v\nnotices %+v\nalerts %+v\ndrops %v\n", d.server, d.notices, d.alerts, d.drops)
		for _, leg := range d.legs {
			fmt.Fprintf(&text, "leg %+v\n", leg.Status())
		}
		text.WriteString(strings.Join(d.ladder(), ", "))
		return true
	})
	return text.String()
}

// ladder names each message, with ">" for one sent and "<" for one received.
func (d *device) ladder() []string {
	var names []string
	for _, m := range d.messages {
		names = append(names, map[bool]string{true: ">", false: "<"}[m.Sent]+m.Name)
	}
	return names
}

func (d *device) count(name string) int {
	return len(slices.DeleteFunc(d.ladder(), func(have string) bool { return have != name }))
}

func (d *device) awaitMessages(name string, n int) {
	d.t.Helper()
	d.await(fmt.Sprintf("%d of %s", n, name), func() bool { return d.count(name) >= n })
}

func (d *device) awaitDrop(why ptt.DropReason) {
	d.t.Helper()
	d.await("a drop as "+string(why), func() bool { return d.drops[why] > 0 })
}

func (d *device) awaitLapse(lapse ptt.Lapse) {
	d.t.Helper()
	d.await("a lapse of kind "+string(lapse), func() bool { return slices.Contains(d.lapses, lapse) })
}

func (d *device) awaitNotice(kind ptt.NoticeKind) (notice core.Notice) {
	d.t.Helper()
	d.await("notice "+string(kind), func() bool {
		i := slices.IndexFunc(d.notices, func(n core.Notice) bool { return n.Kind == kind })
		if i >= 0 {
			notice = d.notices[i]
		}
		return i >= 0
	})
	return notice
}

func (d *device) awaitAlert(user ptt.UserID, raised bool) (alert core.AlertStatus) {
	d.t.Helper()
	d.await(fmt.Sprint("the alert of ", user, " to be ", raised), func() bool {
		if len(d.alerts) > 0 {
			alert = d.alerts[len(d.alerts)-1]
		}
		return alert.User == user && alert.Raised == raised && (!raised || alert.Acknowledged || user != d.profile.User)
	})
	return alert
}

func (d *device) ready() *device {
	d.t.Helper()
	d.await("ready", func() bool { return d.server.Ready })
	return d
}

// awaitSession waits until the only session is the named one, in that state.
func (d *device) awaitSession(id ptt.SessionID, state ptt.SessionState) {
	d.t.Helper()
	d.await(fmt.Sprint("session ", id, " ", state), func() bool {
		return len(d.server.Sessions) == 1 && d.server.Sessions[0].ID == id && d.server.Sessions[0].State == state
	})
}

func (d *device) do(action func(now time.Time) error) {
	d.t.Helper()
	if err := d.try(action); err != nil {
		d.t.Fatal(err)
	}
}

func (d *device) try(action func(now time.Time) error) (err error) {
	d.loop.Do(func(now time.Time) { err = action(now) })
	return err
}

// call is a leg with its device.
type call struct {
	core.Leg
	d *device
}

func (d *device) place(request core.CallRequest) call {
	d.t.Helper()
	c := call{d: d}
	d.do(func(now time.Time) (err error) { c.Leg, err = d.Place(now, request); return err })
	return c
}

func (d *device) callGroup(group ptt.Target) call {
	d.t.Helper()
	return d.place(core.CallRequest{Kind: ptt.KindGroup, Target: group})
}

// nth waits for the device's nth call, counting from 1.
func (d *device) nth(n int) call {
	d.t.Helper()
	c := call{d: d}
	d.await(fmt.Sprint("call ", n), func() bool {
		if len(d.legs) >= n {
			c.Leg = d.legs[n-1]
		}
		return c.Leg != nil
	})
	return c
}

func (c call) await(what string, condition func(core.LegStatus) bool) (status core.LegStatus) {
	c.d.t.Helper()
	c.d.await(what, func() bool { status = c.Status(); return condition(status) })
	return status
}

func (c call) now() core.LegStatus { return c.await("", func(core.LegStatus) bool { return true }) }

func (c call) reaches(state ptt.CallState) core.LegStatus {
	c.d.t.Helper()
	return c.await("a call that is "+string(state), func(s core.LegStatus) bool { return s.State == state })
}

func (c call) endsWith(cause ptt.Cause) core.LegStatus {
	c.d.t.Helper()
	status := c.reaches(ptt.Ended)
	if status.Cause != cause {
		c.d.t.Fatalf("the call ended with %s (%v), want %s\n%s", status.Cause, status.Err, cause, c.d.describe())
	}
	return status
}

func (c call) hasFloor(state ptt.FloorState) core.LegStatus {
	c.d.t.Helper()
	return c.await("floor "+string(state), func(s core.LegStatus) bool { return s.State == ptt.Active && s.Floor.State == state })
}

func (c call) hasPriority(priority ptt.Priority) {
	c.d.t.Helper()
	c.await("priority "+string(priority), func(s core.LegStatus) bool { return s.Priority == priority })
}

func (c call) hangup()  { c.d.loop.Do(c.Hangup) }
func (c call) release() { c.d.loop.Do(c.Release) }
func (c call) press()   { c.d.t.Helper(); c.d.do(c.Press) }

func (c call) setPriority(priority ptt.Priority) {
	c.d.t.Helper()
	c.d.do(func(now time.Time) error { return c.SetPriority(now, priority) })
}

var speech = media.Frame{Codec: media.PCMU, Data: bytes.Repeat([]byte("voice"), 32)}

// isHeardBy talks, once it has the floor, until the listener has a frame.
func (c call) isHeardBy(listener *device) {
	c.d.t.Helper()
	stream := c.hasFloor(ptt.FloorGranted).Stream
	listener.locked(func() { listener.frames = 0 })
	pace := time.NewTicker(media.FrameDuration)
	defer pace.Stop()
	for start := time.Now(); !listener.holds(func() bool { return listener.frames > 0 }); <-pace.C {
		if err := stream.WriteFrame(speech); err != nil || time.Since(start) > patience {
			c.d.t.Fatalf("%s hears nothing (%v)\n%s", listener.profile.User, err, listener.describe())
		}
	}
}
