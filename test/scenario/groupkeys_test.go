package scenario

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

func groupKeyOf(t *testing.T, c *mcptttest.Client) mcptt.GroupKeyStatus {
	t.Helper()
	keys := c.Status().GroupKeys
	if len(keys) != 1 {
		t.Fatalf("%s has the group keys %+v", c.Host.User, keys)
	}
	return keys[0]
}

func wantOneKey(t *testing.T, members ...*mcptttest.Client) (id string) {
	t.Helper()
	for _, c := range members {
		key := groupKeyOf(t, c)
		if key.KeyID == "" || id != "" && key.KeyID != id {
			t.Fatalf("%s has %+v, and the others %q", c.Host.User, key, id)
		}
		id = key.KeyID
	}
	return id
}

// subscriber has its user's keys, and no group key but by subscription.
func subscriber(signer mcptt.UserID) mcptttest.ClientOptions {
	return mcptttest.ClientOptions{Keys: true, Link: mcptttest.Link{Delay: 20 * time.Millisecond}, Configure: func(c *mcptt.Config) {
		c.Groups[0].Protect, c.Security.GroupKeySigners = true, []string{string(signer)}
	}}
}

func TestGroupKeysFollowTheGroupServer(t *testing.T) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		ann, bob := site.NewClient("ann", subscriber(mcptttest.GroupKeySigner)), site.NewClient("bob", mcptttest.ClientOptions{Protect: true})
		cy := site.NewClient("cy", subscriber(mcptttest.GroupKeySigner))
		first := wantOneKey(t, ann, bob, cy) // as soon as they are ready

		site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{After: 10 * time.Second, Without: []string{"cy"}})
		time.Sleep(5 * time.Second)
		if wantOneKey(t, ann, bob, cy) != first || len(ann.Keys().Groups[0].Keys) != 2 {
			t.Errorf("before the next key's time: %+v", ann.Keys().Groups)
		}
		changes := ann.Subscribe(mcptt.EventStatus)
		defer changes.Close()
		second := first
		for over := time.After(7 * time.Second); over != nil; {
			select {
			case event := <-changes.Events():
				second = event.Status.GroupKeys[0].KeyID
			case <-over:
				over = nil
			}
		}
		if second == first || wantOneKey(t, ann, bob) != second || len(cy.Keys().Groups[0].Keys) != 1 {
			t.Errorf("after it: ann has %+v, and cy %+v", ann.Keys().Groups, cy.Keys().Groups)
		}

		site.Server.Kill()
		site.RevokeGroupKey(mcptttest.Group)
		site.Server.Restart()
		time.Sleep(2 * time.Minute)
		if key := groupKeyOf(t, ann); key.KeyID != "" || !strings.Contains(key.Problem, second+" was revoked") {
			t.Errorf("after a revocation in the server's absence: %+v", key)
		}
		for range 10 { // which outgrows a datagram
			site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{})
			time.Sleep(time.Second)
		}
		wantOneKey(t, ann, bob, cy)
	})
}

func TestAGroupKeyWaitsForItsSigner(t *testing.T) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		ann := site.NewClient("ann", subscriber("sip:other@example.org"))
		if key := groupKeyOf(t, ann); key.KeyID != "" || !strings.Contains(key.Problem, "security.group_key_signers") {
			t.Errorf("from a signer who is not configured: %+v", key)
		}
		if _, err := ann.Settings().Patch(fmt.Appendf(nil, `{"security":{"group_key_signers":[%q]}}`, mcptttest.GroupKeySigner), mcptt.ChangeOptions{}); err != nil {
			t.Fatal(err)
		}
		wantOneKey(t, ann)
	})
}

func TestOnlyAProtectedGroupsKeysAreSubscribedTo(t *testing.T) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		ann := site.NewClient("ann", mcptttest.ClientOptions{Keys: true, Unstarted: true, Configure: func(c *mcptt.Config) {
			c.Security.GroupKeySigners = []string{string(mcptttest.GroupKeySigner)}
		}})
		var mentions atomic.Int32
		ann.Host.Watch(func(p mcptttest.Packet) {
			if bytes.Contains(p.Payload, []byte("MCPTT-GKTP")) {
				mentions.Add(1)
			}
		})
		protect := func(on bool) {
			if _, err := ann.Settings().Patch(fmt.Appendf(nil, `{"groups":{%q:{"protect":%t}}}`, mcptttest.Group, on), mcptt.ChangeOptions{}); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
		}
		ann.Start()
		if err := ann.WaitReady(context.Background()); err != nil || mentions.Load() > 0 {
			t.Fatalf("in clear: %v, and %d packets about keys", err, mentions.Load())
		}
		protect(true)
		wantOneKey(t, ann)
		protect(false)
		site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{})
		time.Sleep(time.Second)
		if keys := ann.Keys().Groups[0].Keys; len(keys) != 1 {
			t.Errorf("keys still come: %+v", keys)
		}
	})
}

func TestALogOnBringsGroupKeysAndALeaverBringsTheNext(t *testing.T) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		group := mcptttest.SystemGroup{ID: mcptttest.Group, Members: []string{"ann", "bob"}, Protect: true}
		system := site.NewSystem(mcptttest.SystemOptions{
			Users: []mcptttest.SystemUser{{Name: "ann", Password: "a"}, {Name: "bob", Password: "b"}}, Groups: []mcptttest.SystemGroup{group},
		})
		state := t.TempDir()
		logOn := mcptttest.ClientOptions{Password: "a", Configure: func(c *mcptt.Config) { c.StateDir = state }}
		ann, bob := site.NewClient("ann", logOn), site.NewClient("bob", mcptttest.ClientOptions{Password: "b"})
		first := wantOneKey(t, ann, bob)

		group.Members = group.Members[:1]
		system.SetGroup(group)
		time.Sleep(4 * time.Second)
		second := wantOneKey(t, ann)
		if second == first || strings.Contains(fmt.Sprint(bob.Keys()), second) {
			t.Errorf("ann has %+v, and bob, who has left, %+v", ann.Keys().Groups, bob.Keys().Groups)
		}

		// Never started, it has only what was stored, the signer's name included.
		config := ann.Settings().Config()
		if err := ann.Close(); err != nil {
			t.Fatal(err)
		}
		again, err := mcptt.New(mcptt.Config{StateDir: state, Logon: config.Logon, OffNet: ann.Host.Config().OffNet}, mcptt.WithNetwork(ann.Host))
		if err != nil {
			t.Fatal(err)
		}
		if keys := again.Status().GroupKeys; again.Close() != nil || len(keys) != 1 || keys[0].KeyID != second {
			t.Errorf("after a restart: %+v", keys)
		}
	})
}

func TestKeySubscriptionsWakeTheRadioNoMoreOften(t *testing.T) {
	t.Parallel()
	wakeUps := func(groups int) int {
		var cost idleCost
		bubble.Test(t, func(t *testing.T) {
			ann := mcptttest.NewSite(t, mcptttest.Options{}).NewClient("ann", mcptttest.ClientOptions{
				Only: mcptt.OnNetwork, Protect: groups > 0, Configure: func(c *mcptt.Config) {
					for n := 1; n < groups; n++ {
						c.Groups = append(c.Groups, mcptt.GroupConfig{ID: mcptt.GroupID(fmt.Sprintf("sip:%d@example.org", n)), Protect: true})
					}
				},
			})
			time.Sleep(restTime)
			ann.Host.Watch(func(mcptttest.Packet) { cost.add(0) })
			time.Sleep(time.Hour) // in which each subscription is refreshed
			ann.Host.Watch(nil)
		})
		return cost.wakeUps
	}
	// Where the hour's ends fall among the keep-alives can make a difference of one.
	if inClear, protected := wakeUps(0), wakeUps(6); protected > inClear+1 {
		t.Errorf("%d wake-ups in clear, and %d with protected groups", inClear, protected)
	}
}
