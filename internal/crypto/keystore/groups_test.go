package keystore

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	ann, bob, signer ptt.UserID  = "sip:ann@example.org", "sip:bob@example.org", "sip:gms@example.org"
	fire             ptt.GroupID = "sip:fire@example.org"
)

// device is Ann's store, with a KMS and a group server beside it.
type device struct {
	*Store
	t      *testing.T
	kms    *kms.Lab
	gms    *gms.Server
	config Config
}

func onDevice(t *testing.T, test func(*testing.T, *device)) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		d := &device{t: t, kms: must(kms.NewLab("kms.example.org", 24*time.Hour))}
		d.gms = gms.New(d.kms)
		d.config = Config{
			User: ann, Dir: must(statedir.Open(t.TempDir())), Loop: new(core.Loop), Log: slog.New(slog.DiscardHandler),
			Groups: GroupPolicy{Signers: []ptt.UserID{signer}, Protected: []ptt.GroupID{fire}},
		}
		must(0, d.restart())
		test(t, d)
		d.Close()
		must(0, d.config.Dir.Close())
	})
}

// restart opens the store anew, with these documents as its key files.
func (d *device) restart(documents ...[]byte) (err error) {
	if d.Store != nil {
		d.Close()
	}
	d.config.KeyFiles = nil
	for _, document := range documents {
		path := filepath.Join(d.t.TempDir(), "keys.xml")
		must(0, os.WriteFile(path, document, 0o600))
		d.config.KeyFiles = append(d.config.KeyFiles, path)
	}
	d.Store, err = Open(d.config)
	return err
}

func (d *device) userKeys() []byte { return must(d.kms.Issue(string(ann), time.Now(), 2)) }

func (d *device) messages(member, signer ptt.UserID) [][]byte {
	return must(d.gms.Messages(fire, member, signer, time.Now()))
}

func (d *device) document() []byte { return gmk.MarshalDocument(fire, d.messages(ann, signer)) }

// want checks the states of the keys, and part of the problem.
func (d *device) want(states, problem string) {
	d.t.Helper()
	group := d.Summary().Groups[0]
	var got []string
	for _, k := range group.Keys {
		got = append(got, string(k.State))
	}
	if strings.Join(got, " ") != states || !strings.Contains(group.Problem, problem) || (problem == "") != (group.Problem == "") {
		d.t.Errorf("keys %v and problem %q, want %q and %q", got, group.Problem, states, problem)
	}
}

func TestADocumentWaitsForTheUsersKeysAcrossARestart(t *testing.T) {
	onDevice(t, func(t *testing.T, d *device) {
		d.want("", "none is held")
		must(d.Import(d.document()))
		if summary := must(d.Import(d.document())); summary.Groups[0].Waiting != 1 {
			t.Errorf("%+v", summary)
		}
		must(0, d.restart())
		d.want("", "a key message waits: missing key")
		if summary := must(d.Import(d.userKeys())); summary.Groups[0].Waiting != 0 || summary.Groups[0].Delivery != "" {
			t.Errorf("%+v", summary)
		}
		time.Sleep(100 * time.Hour) // the user's keys have run out
		must(0, d.restart())
		d.want("current", "")
	})
}

func TestARevocationOutlastsARestartWithTheOldFile(t *testing.T) {
	onDevice(t, func(_ *testing.T, d *device) {
		old := d.document()
		must(0, d.restart(old, d.userKeys()))
		d.want("current", "")
		d.gms.Revoke(fire, time.Now())
		must(d.Import(d.document()))
		must(0, d.restart(old, d.userKeys()))
		d.want("revoked", "was revoked at")

		d.Groups().SetPolicy(GroupPolicy{[]ptt.UserID{signer}, []ptt.UserID{signer}, []ptt.GroupID{fire}})
		d.want("current", "")
		d.Groups().SetPolicy(GroupPolicy{Protected: []ptt.GroupID{fire}})
		d.want("", "security.group_key_signers")
	})
}

func TestKeyFilesOpenInALaterKeyPeriod(t *testing.T) {
	onDevice(t, func(t *testing.T, d *device) {
		keys, document := d.userKeys(), d.document()
		time.Sleep(30 * time.Hour)
		must(0, d.restart(keys))
		_, err := d.Import(document)
		wantError(t, err, "a key period that has ended")
		must(0, d.restart(keys, document))
		d.want("current", "")
	})
}

func TestBadKeyMessagesAreRefusedAndHoldBackNoGoodOne(t *testing.T) {
	onDevice(t, func(t *testing.T, d *device) {
		must(d.Import(d.userKeys()))
		good := d.messages(ann, signer)[0]
		altered := bytes.Replace(good, good[24:30], []byte("forged"), 1)
		call, _, _ := d.Ring().Seal(ann, time.Now())
		for want, document := range map[string][]byte{
			"add it to security.group_key_signers": gmk.MarshalDocument(fire, d.messages(ann, bob)),
			"for someone else":                     gmk.MarshalDocument(fire, d.messages(bob, signer)),
			"bad signature":                        gmk.MarshalDocument(fire, [][]byte{altered}),
			"no group master key":                  gmk.MarshalDocument(fire, [][]byte{call}),
			"cut short":                            gmk.MarshalDocument(fire, [][]byte{good[:100]}),
			"not for this group":                   gmk.MarshalDocument("sip:ops@example.org", [][]byte{good}),
			"holds no group key":                   gmk.MarshalDocument(fire, nil),
		} {
			_, err := d.Import(document)
			if wantError(t, err, want); !errors.Is(err, ptt.ErrInvalid) {
				t.Errorf("%v is not classed as invalid", err)
			}
			d.want("", "none is held")
			wantError(t, d.restart(document), "security.key_files")
			must(0, d.restart())
		}
		_, err := d.Import(gmk.MarshalDocument(fire, [][]byte{altered, good}))
		wantError(t, err, "bad signature")
		d.want("current", "")
		must(d.Import(gmk.MarshalDocument(fire, slices.Concat(d.messages(bob, signer), [][]byte{good}))))
	})
}

func TestWatchersHearOfArrivalActivationAndExpiry(t *testing.T) {
	onDevice(t, func(t *testing.T, d *device) {
		must(0, d.restart(d.userKeys(), d.document()))
		start, groups := time.Now(), d.Groups()
		d.gms.Rotate(fire, gms.Change{After: time.Minute, Lifetime: time.Hour}, start)
		var heard []string
		d.config.Loop.Do(func(time.Time) {
			groups.Watch(func(now time.Time) {
				_, until, err := groups.Sending(now, fire)
				heard = append(heard, fmt.Sprint(now.Sub(start), until.IsZero(), errors.Is(err, core.ErrNoGroupKey)))
			})
			groups.Watch(func(time.Time) { t.Error("a watcher was called after it had stopped") })()
			for range 100 {
				groups.Deliver(fire, gmk.MarshalNotice("/", fire, d.messages(ann, signer)), func() { heard = append(heard, "done") })
			}
		})
		synctest.Wait()
		d.want("current pending", "")
		if until := d.Summary().Groups[0].KeyedUntil; until.Sub(start) != 61*time.Minute {
			t.Errorf("keyed until %v", until)
		}
		key, _, _ := groups.Sending(start, fire)
		if key == nil || groups.Receiving(start, fire, key.ID()) != key {
			t.Errorf("%v is not found by its ID", key)
		}
		time.Sleep(2 * time.Hour)
		d.want("replaced expired", "expired at")
		d.config.Loop.Do(func(time.Time) {
			if got, want := strings.Join(heard, ", "), "0s false false, done, done, done, done, 1m0s false false, 1h1m0s true true"; got != want {
				t.Errorf("heard %s, want %s", got, want)
			}
		})
	})
}

func TestAnotherUserGetsNoneOfTheGroupKeys(t *testing.T) {
	onDevice(t, func(t *testing.T, d *device) {
		d.config.LogsOn, d.config.Groups.Signers = true, nil
		must(0, d.restart(d.userKeys(), d.document()))
		d.want("", "security.group_key_signers")
		d.Groups().SetServer([]ptt.UserID{signer})
		d.want("current", "")
		must(0, d.Adopt(bob))
		d.want("", "for someone else")
		if _, err := os.Stat(d.config.Dir.Path(GroupsFile)); err == nil {
			t.Error("Ann's keys are still stored")
		}
	})
}

func TestFindingAReceivingKeyAllocatesNothing(t *testing.T) {
	var groups Groups
	held, now := gmk.Holdings{}, time.Unix(1e9, 0)
	must(0, held.Take(fire, gmk.Grant{Key: gmk.NewKey(7, [16]byte{}, nil), Sent: now}, now))
	groups.view.Store(&groupView{trusted: held})
	if n := testing.AllocsPerRun(100, func() {
		if groups.Receiving(now, fire, 7) == nil || groups.Receiving(now, fire, 8) != nil || groups.Receiving(now, "sip:x@y", 7) != nil {
			t.Fatal("the wrong key")
		}
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
