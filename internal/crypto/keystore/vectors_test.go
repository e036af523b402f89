package keystore

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

type messageVector struct {
	Message  []byte `json:"i_message_base64"`
	Expected struct {
		GMK, Rand octets
		ID        string `json:"gmk_id"`
		Talkers   []struct {
			URI  ptt.UserID
			ID   string `json:"guk_id"`
			Key  octets `json:"master_key"`
			Salt octets `json:"master_salt"`
		}
	}
}

type vectors struct {
	KeySets map[string]struct {
		KMS struct {
			URI     string
			Z, KPAK octets
			Length  uint64 `json:"key_period_seconds"`
		}
		Users map[string]struct {
			URI           string
			RSK, SSK, PVT octets
			Period        uint64 `json:"key_period_number"`
		}
	} `json:"key_sets"`
	GMK    messageVector `json:"gmk_i_message"`
	Legacy messageVector `json:"gmk_i_message_legacy"`
	Change struct {
		Messages []messageVector
		SendKey  []struct {
			Held    int `json:"messages_held"`
			Group   ptt.GroupID
			Seconds int64  `json:"unix_seconds"`
			ID      string `json:"gmk_id"`
		} `json:"send_key"`
	} `json:"gmk_key_change"`
	Notify struct{ Selector, Body string } `json:"gktp_notify"`
}

const streamwideGMS = "gms@streamwide.com"

var vectorTime = time.Date(2025, 10, 4, 1, 0, 0, 0, time.UTC)

func readVectors(t *testing.T) (v vectors) {
	must(0, json.Unmarshal(testenv.Shared(t, "vectors/group-security.json"), &v))
	return v
}

// book returns an empty book of one of Streamwide's users, and how to open what is sent to it.
func (v *vectors) book(name string) (*groupBook, source) {
	set := v.KeySets["streamwide"]
	u := set.Users[name]
	response := kms.Response{
		Certificates: []kms.Certificate{{URI: set.KMS.URI, PeriodLength: set.KMS.Length, EncryptionKey: set.KMS.Z, AuthenticationKey: set.KMS.KPAK}},
		KeySets: []kms.KeySet{{
			KMS: set.KMS.URI, User: u.URI, Period: u.Period, DecryptKey: kms.NewSecret(u.RSK), SigningKey: kms.NewSecret(u.SSK), Token: u.PVT,
		}},
	}
	ring := security.NewKeyring(ptt.UserID(u.URI))
	must(ring.Import(response.Marshal(u.URI, vectorTime), vectorTime))
	book := &groupBook{storedGroups: storedGroups{User: ptt.UserID(u.URI)}, policy: GroupPolicy{Signers: []ptt.UserID{signer, streamwideGMS}}}
	return book, source{ringAt: func(time.Time) *security.Keyring { return ring }}
}

func (m *messageVector) check(t *testing.T, key *gmk.Key) {
	t.Helper()
	if key == nil || fmt.Sprintf("%08x", key.ID()) != m.Expected.ID || len(m.Expected.Talkers) == 0 ||
		key.Fingerprint() != gmk.NewKey(key.ID(), [16]byte(m.Expected.GMK), m.Expected.Rand).Fingerprint() {
		t.Fatalf("got %v, want GMK %s", key, m.Expected.ID)
	}
	for _, want := range m.Expected.Talkers {
		id := key.UserKeyID(want.URI)
		if master, salt := key.MasterKey(id); fmt.Sprintf("%08x", id) != want.ID || !bytes.Equal(master[:], want.Key) || !bytes.Equal(salt[:], want.Salt) {
			t.Errorf("%s: GUK-ID %08x, key %x, salt %x", want.URI, id, master, salt)
		}
	}
}

// Streamwide published this message, which hides both identities.
func TestVectorGMKMessage(t *testing.T) {
	v := readVectors(t)
	book, from := v.book("alice")
	must(0, book.take([]gmk.Transport{{Group: fire, Message: v.GMK.Message}}, from, vectorTime))
	key, _, _ := book.Held[fire].Sending(vectorTime)
	v.GMK.check(t, key)

	book.Held, book.policy.Signers = nil, []ptt.UserID{signer}
	wantError(t, book.take([]gmk.Transport{{Group: fire, Message: v.GMK.Message}}, from, vectorTime), "hides its signer")
}

// Its key is recovered, but not used: its parameters are in a form that has no fixed meaning.
func TestVectorLegacyGMKMessage(t *testing.T) {
	v := readVectors(t)
	book, from := v.book("iwf")
	carried := must(from.ringAt(vectorTime).OpenKey(v.Legacy.Message, book.signers(), vectorTime))
	v.Legacy.check(t, gmk.Carried(carried).Key(book.User))
	wantError(t, book.take([]gmk.Transport{{Group: fire, Message: v.Legacy.Message}}, from, vectorTime), "early form")
}

func TestVectorKeyChange(t *testing.T) {
	v := readVectors(t)
	book, from := v.book("alice")
	transports := must(gmk.ParseDocument([]byte(v.Notify.Body)))
	if len(transports) != 2 || gmk.Selector(fire) != v.Notify.Selector {
		t.Fatalf("%d messages; selector %s", len(transports), gmk.Selector(fire))
	}
	transports = append(transports, gmk.Transport{Group: fire, Message: v.Change.Messages[2].Message})
	for _, c := range v.Change.SendKey {
		must(0, book.take(transports[:c.Held], from, vectorTime))
		got := ""
		if key, _, err := book.Held[c.Group].Sending(time.Unix(c.Seconds, 0)); err == nil {
			got = fmt.Sprintf("%08x", key.ID())
		}
		if got != c.ID {
			t.Errorf("%+v: got %q", c, got)
		}
	}
	for i, held := range book.Held[fire].Keys {
		v.Change.Messages[i].check(t, held.Key.Key)
	}
	if len(book.Held[fire].Keys) != 2 {
		t.Errorf("held %v", book.Held)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

// The packages that read the file share its entries out between them.
func TestEveryVectorIsReadBySomeTest(t *testing.T) {
	const file = "vectors/group-security.json"
	var entries map[string]json.RawMessage
	must(0, json.Unmarshal(testenv.Shared(t, file), &entries))
	delete(entries, "about")
	for _, path := range must(filepath.Glob(filepath.Join(testenv.Root(t), "internal", "*", "*", "*.go"))) {
		if !strings.HasSuffix(path, "_test.go") || !bytes.Contains(must(os.ReadFile(path)), []byte(file)) {
			continue
		}
		for _, sibling := range must(filepath.Glob(filepath.Join(filepath.Dir(path), "*_test.go"))) {
			source := must(os.ReadFile(sibling))
			maps.DeleteFunc(entries, func(name string, _ json.RawMessage) bool {
				return regexp.MustCompile(`(?i)"` + name + `"|\t` + name + ` struct`).Match(source)
			})
		}
	}
	for name := range entries {
		t.Errorf("no test reads %s", name)
	}
}
