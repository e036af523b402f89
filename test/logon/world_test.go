package logon

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

const (
	password mcptt.Secret  = "correct horse"
	fire     mcptt.GroupID = mcptttest.Group
	rescue   mcptt.GroupID = "sip:rescue@example.org"
)

// world is a system in which Ann, Bob and Cat are in the group fire.
type world struct {
	*testing.T
	site   *mcptttest.Site
	system *mcptttest.System
	log    lockedBuffer
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func simulate(t *testing.T, test func(w *world), adjust ...func(*mcptttest.SystemOptions)) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		w := &world{T: t}
		t.Cleanup(func() {
			if text := w.log.String(); t.Failed() {
				t.Log(text[max(len(text)-6000, 0):])
			}
		})
		w.site = mcptttest.NewSite(t, mcptttest.Options{Seed: 1, Log: slog.New(slog.NewTextHandler(&w.log, nil))})
		options := mcptttest.SystemOptions{Groups: []mcptttest.SystemGroup{
			{ID: fire, DisplayName: "Fire", Members: []string{"ann", "bob", "cat"}, Multicast: netip.MustParseAddr("239.255.0.1")},
		}}
		for _, name := range options.Groups[0].Members {
			options.Users = append(options.Users, mcptttest.SystemUser{Name: name, Password: password})
		}
		for _, change := range adjust {
			change(&options)
		}
		w.system = w.site.NewSystem(options)
		test(w)
	})
}

// clearSignalling is a system that serves a client which has no keys.
func clearSignalling(o *mcptttest.SystemOptions) { o.ClearSignalling = true }

func (w *world) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// radio is a device that can be restarted.
type radio struct {
	*mcptttest.Client
	w       *world
	config  mcptt.Config
	options []mcptt.Option
}

// unstarted returns a radio with a state folder, and with the right password unless
// options has another.
func (w *world) unstarted(name string, options mcptttest.ClientOptions) *radio {
	r, adjust := &radio{w: w, options: options.Options}, options.Configure
	if options.Password == "" {
		options.Password = password
	}
	options.Unstarted, options.Configure = true, func(c *mcptt.Config) {
		if c.StateDir = w.TempDir(); adjust != nil {
			adjust(c)
		}
		r.config = *c
	}
	w.TempDir() // so that it is removed after the client has closed
	r.Client = w.site.NewClient(name, options)
	return r
}

func (w *world) radio(name string, options mcptttest.ClientOptions) *radio {
	w.Helper()
	r := w.unstarted(name, options)
	r.Start()
	r.readyWithin(time.Minute)
	return r
}

// restart closes the client, and starts another on the same device and state folder.
func (r *radio) restart() {
	w := r.w
	w.Helper()
	w.check(r.Close())
	client, err := mcptt.New(r.config, append([]mcptt.Option{
		mcptt.WithNetwork(r.Host), mcptt.WithLogonRoots(w.system.ClientTLS().RootCAs), mcptt.WithLogger(slog.New(slog.NewTextHandler(&w.log, nil))),
	}, r.options...)...)
	w.check(err)
	w.Cleanup(func() { _ = client.Close() })
	r.Client = &mcptttest.Client{Client: client, Host: r.Host, Ear: r.Ear}
	speaker, err := client.Listen("")
	w.check(err)
	go func(ear *mcptttest.Ear) {
		for audio := range speaker.Audio() {
			ear.Hear(audio)
		}
	}(r.Ear)
	client.Start()
}

func (r *radio) readyWithin(limit time.Duration) time.Duration {
	r.w.Helper()
	start := time.Now()
	ctx, stop := context.WithTimeout(r.w.Context(), limit)
	defer stop()
	if err := r.WaitReady(ctx); err != nil {
		r.w.Fatalf("%v\n%s", err, r.describe())
	}
	return time.Since(start)
}

func (r *radio) describe() string {
	status := r.Status()
	text := fmt.Sprintf("%s %+v %+v %s %q", status.User, status.OnNet, status.OffNet, status.Logon.State, status.Logon.Warnings)
	for _, step := range status.Logon.Steps {
		text += fmt.Sprintf("\n%s %s (%d) %s", step.Step, step.State, step.Failures, step.Problem)
	}
	return text
}

func (r *radio) step(name mcptt.LogonStep) mcptt.StepStatus {
	steps := r.Status().Logon.Steps
	return steps[slices.IndexFunc(steps, func(s mcptt.StepStatus) bool { return s.Step == name })]
}

func (r *radio) want(holds bool, what string) {
	r.w.Helper()
	if !holds {
		r.w.Fatalf("want %s\n%s", what, r.describe())
	}
}

func (r *radio) wantStep(name mcptt.LogonStep, state mcptt.StepState) mcptt.StepStatus {
	r.w.Helper()
	step := r.step(name)
	r.want(step.State == state, fmt.Sprintf("%s %s", name, state))
	return step
}

func (r *radio) dial(kind mcptt.Kind, target mcptt.Target) mcptt.CallID {
	r.w.Helper()
	call, err := r.Dial(mcptt.CallRequest{Kind: kind, Target: target})
	r.w.check(err)
	time.Sleep(2 * time.Second)
	return call.ID
}

// isHeard has the listener hear every word of a burst, on this network if one is named.
func (r *radio) isHeard(call mcptt.CallID, listener *radio, network mcptt.Network) {
	r.w.Helper()
	said, err := r.Say(r.w.Context(), call, 5)
	r.w.check(err)
	time.Sleep(time.Second)
	listener.want(len(listener.Ear.Missed(said)) == 0, "every word")
	heard := listener.Ear.Heard()
	listener.want(network == "" || heard[len(heard)-1].Network == network, "them on network "+string(network))
}

func (r *radio) hangUp(others ...*radio) {
	for _, one := range append(others, r) {
		for _, call := range one.Calls() {
			_ = one.Hangup(call.ID)
		}
	}
	time.Sleep(2 * time.Second)
}

func (r *radio) callsGroup(group mcptt.GroupID, listener *radio, network mcptt.Network) {
	r.w.Helper()
	r.isHeard(r.dial(mcptt.KindGroup, mcptt.Target(group)), listener, network)
	r.hangUp(listener)
}

func (r *radio) callsProtected(callee *radio) {
	r.w.Helper()
	id := r.dial(mcptt.KindPrivate, mcptt.Target(callee.Status().User))
	r.isHeard(id, callee, "")
	call, err := r.Call(id)
	r.want(err == nil && call.Protected && callee.Calls()[0].Protected, "a protected call")
	r.hangUp(callee)
}

var (
	both       = mcptttest.ClientOptions{}
	serverOnly = mcptttest.ClientOptions{Only: mcptt.OnNetwork}
)
