package scenario

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

var nonceSeeds = flag.Uint64("nonce-seeds", 1, "how many random runs look for a repeated nonce")

// nonce is a key, by its MKI, and all that goes into a GCM nonce under it.
type nonce struct {
	control bool
	mki     uint64
	ssrc    uint32
	index   uint64
}

// nonceOf reads a packet under a group key. The network's control has another key.
func nonceOf(p mcptttest.Packet) (nonce, bool) {
	b, n := p.Payload, len(p.Payload)
	switch {
	case p.IsVoice():
		index := uint64(binary.BigEndian.Uint32(b[n-4:]))<<16 | uint64(binary.BigEndian.Uint16(b[2:]))
		return nonce{false, binary.BigEndian.Uint64(b[n-12:]), binary.BigEndian.Uint32(b[8:]), index}, true
	case p.Network == mcptt.OffNetwork && p.To.Port() != 8809:
		return nonce{true, binary.BigEndian.Uint64(b[n-8:]), binary.BigEndian.Uint32(b[4:]), uint64(binary.BigEndian.Uint32(b[n-12:]))}, true
	}
	return nonce{}, false
}

// nonceTally says what the runs have shown.
type nonceTally struct{ Voice, Control, Keys, Restarts, Words int }

// TestNoNonceRepeats reads every nonce off the wire. Ann is a relay, and has a second group;
// the server gives her the same SSRC in every call. Between turns she is killed or stopped,
// her folder is restored, emptied or made unwritable, and keys and the server change.
func TestNoNonceRepeats(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	var total nonceTally
	for seed := *firstSeed; seed < *firstSeed+*nonceSeeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) { findRepeats(t, seed, &total) })
		})
	}
	if t.Logf("%+v", total); total.Words == 0 || total.Control == 0 {
		t.Error("the runs prove little")
	}
}

func findRepeats(t *testing.T, seed uint64, total *nonceTally) {
	const second = "sip:second@example.org"
	random, site := rand.New(rand.NewPCG(seed, 16)), mcptttest.NewSite(t, mcptttest.Options{Seed: seed, ReuseSSRCs: true})
	twoGroups := func(config *mcptt.Config) {
		config.Groups = append(config.Groups, mcptt.GroupConfig{ID: second, Multicast: netip.MustParseAddr("239.255.0.2"), Protect: true})
	}
	cat := newMember(t, site, "cat", mcptttest.ClientOptions{Only: mcptt.OffNetwork, Protect: true})
	dispatcher := newMember(t, site, "dispatcher", mcptttest.ClientOptions{Only: mcptt.OnNetwork, Protect: true, Configure: twoGroups})
	ann := &radio{member: &member{t: t}, site: site, host: site.NewHost("ann"), dir: t.TempDir()}
	ann.options = mcptttest.ClientOptions{Protect: true, Configure: func(config *mcptt.Config) { asRelay(config); twoGroups(config) }}
	air := new(capture).watch(ann.host, cat.Host, dispatcher.Host)
	ann.start()
	backup := t.TempDir()
	must(t, os.CopyFS(backup, os.DirFS(ann.dir)))

	restart := func(end func(), between func()) func() {
		return func() {
			end()
			between()
			ann.start()
			total.Restarts++
		}
	}
	changes := []func(){
		restart(ann.kill, func() {}),
		restart(ann.stop, func() {}),
		restart(ann.kill, func() { ann.dir = t.TempDir() }),
		restart(ann.kill, func() { ann.dir = t.TempDir(); must(t, os.CopyFS(ann.dir, os.DirFS(backup))) }),
		restart(ann.kill, func() { jamLedger(t, ann.dir) }),
		func() {
			site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{})
			takeKeys(site, ann.member, cat, dispatcher)
		},
		func() { site.Server.Restart(); time.Sleep(serverSettles) },
		func() {
			for _, call := range ann.Calls() {
				_ = ann.Hangup(call.ID) // it may have just ended
			}
		},
	}
	say := func(m *member, target mcptt.Target, words int) {
		if call, err := m.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: target}); err == nil {
			time.Sleep(time.Second)
			_, _ = m.SayLive(t.Context(), call.ID, words) // a refusal is part of the run
		}
	}
	for _, change := range random.Perm(len(changes)) {
		var talking sync.WaitGroup
		first, other := 3+random.IntN(10), 3+random.IntN(10)
		talking.Go(func() { say(ann.member, second, other) })
		say(ann.member, group, first)
		talking.Wait()
		say([]*member{cat, dispatcher}[random.IntN(2)], group, 3+random.IntN(10))
		time.Sleep(time.Duration(random.IntN(2000)) * time.Millisecond)
		changes[change]()
	}
	say(ann.member, group, 5)

	used, keys, annsSSRCs := map[nonce]bool{}, map[uint64]bool{}, map[uint32]bool{}
	for _, p := range air.matching(func(mcptttest.Packet) bool { return true }) {
		n, protected := nonceOf(p)
		switch {
		case !protected:
			continue
		case used[n]:
			t.Errorf("%s sent %+v twice", p.From, n)
		case n.control:
			total.Control++
		default:
			total.Voice++
		}
		if used[n], keys[n.mki] = true, true; p.Network == mcptt.OnNetwork && p.From.Addr() == ann.host.Addr() {
			annsSSRCs[n.ssrc] = true
		}
	}
	total.Keys, total.Words = total.Keys+len(keys), total.Words+len(cat.Ear.Heard())+len(dispatcher.Ear.Heard())
	if len(annsSSRCs) != 1 || len(keys) > 3*3 {
		t.Errorf("Ann had %d SSRCs at the server, and there were %d MKIs", len(annsSSRCs), len(keys))
	}
}

// jamLedger makes the writing of nonces.json fail, as a full disk would.
func jamLedger(t *testing.T, dir string) {
	must(t, os.MkdirAll(filepath.Join(dir, "nonces.json.new", "in the way"), 0o700))
}

func TestARunRecordsItsLaneOrSaysThatItCannot(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	withRadio(t, mcptttest.ClientOptions{Only: mcptt.OffNetwork, Protect: true}, 1, func(r *radio) {
		warned := func() bool {
			return slices.ContainsFunc(r.Status().Advice, func(advice string) bool { return strings.Contains(advice, "nonces.json") })
		}
		if _, err := os.Stat(filepath.Join(r.dir, "nonces.json")); err != nil || warned() {
			r.t.Errorf("before the first packet: %v; %q", err, r.Status().Advice)
		}
		r.kill()
		jamLedger(r.t, r.dir)
		r.start()
		r.call()
		if hearsOnce(r.talk(1, 5), r.others[0]); !warned() {
			r.t.Errorf("the advice is %q", r.Status().Advice)
		}
	})
}
