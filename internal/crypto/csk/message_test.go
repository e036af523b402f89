package csk

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

func vector[T any](t *testing.T, name string) (v T) {
	t.Helper()
	var all map[string]json.RawMessage
	if err := json.Unmarshal(testenv.Shared(t, "vectors/group-security.json"), &all); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(all[name], &v); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return v
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if len(want) == 0 || !bytes.Equal(got, want) {
		t.Errorf("%s = %x, want %x", what, got, want)
	}
}

type masterKey struct {
	Key  octets `json:"master_key"`
	Salt octets `json:"master_salt"`
}

func (m masterKey) is(t *testing.T, of *Key) {
	t.Helper()
	key, salt := of.MasterKey()
	same(t, "master key", key[:], m.Key)
	same(t, "master salt", salt[:], m.Salt)
}

// openVector opens a vendor's upload as its server, and checks all that is known of it.
func openVector(t *testing.T, name string) *Key {
	v := vector[struct {
		KeySet               string `json:"key_set"`
		Initiator, Responder string
		Message              string `json:"i_message_base64"`
		Expected             struct {
			Time      time.Time `json:"time_utc"`
			Rand, CSK octets
			ID        string `json:"csk_id"`
			Signed    int    `json:"signed_length"`
			Payloads  []struct {
				Type           string
				Offset, Length int
			}
			SRTCP      masterKey
			Parameters *struct{ Data octets } `json:"key_parameters"`
		}
	}](t, name)
	set := vector[map[string]struct {
		KMS struct {
			URI     string
			Z, KPAK octets
			Length  uint64 `json:"key_period_seconds"`
		}
		Users map[string]struct {
			URI                ptt.UserID
			UID, RSK, SSK, PVT octets
			Period             uint64 `json:"key_period_number"`
		}
	}](t, "key_sets")[v.KeySet]
	client, server, want := set.Users[v.Initiator], set.Users[v.Responder], v.Expected
	provisioned := kms.Response{
		Certificates: []kms.Certificate{{URI: set.KMS.URI, PeriodLength: set.KMS.Length, EncryptionKey: set.KMS.Z, AuthenticationKey: set.KMS.KPAK}},
		KeySets: []kms.KeySet{{
			KMS: set.KMS.URI, User: string(server.URI), Period: server.Period, UID: server.UID,
			DecryptKey: kms.NewSecret(server.RSK), SigningKey: kms.NewSecret(server.SSK), Token: server.PVT,
		}},
	}
	ring := security.NewKeyring(server.URI)
	must(ring.Import(provisioned.Marshal(string(server.URI), want.Time), want.Time))

	message := Decode([]byte(v.Message))
	same(t, "message", message, must(base64.StdEncoding.DecodeString(v.Message)))
	key, err := OpenUpload(ring, message, []ptt.UserID{"sip:stranger@example.org", client.URI}, want.Time)
	if err != nil {
		t.Fatal(err)
	}
	if key.ID.String() != want.ID || key.User != client.URI {
		t.Errorf("%v of %s", key, key.User)
	}
	same(t, "CSK", key.Secret(), want.CSK)
	same(t, "RAND", key.rand, want.Rand)
	want.SRTCP.is(t, key)
	m := must(mikey.Parse(message))
	if got := fmt.Sprint(m.Payloads); got != fmt.Sprint(want.Payloads) || len(m.Signed) != want.Signed {
		t.Errorf("payloads %s, %d octets signed", got, len(m.Signed))
	}
	if want.Parameters != nil {
		same(t, "key parameters", m.Parameters, want.Parameters.Data)
		must(mikey.OpenParameters(m.Parameters, key.Secret(), m.KeyID))
	}
	return key
}

func TestVectorUploadOfAlea(t *testing.T) { openVector(t, "csk_i_message_alea") }

func TestVectorUploadOfStreamwideAndItsPackets(t *testing.T) {
	key, packets := openVector(t, "csk_i_message"), 0
	for _, p := range vector[struct {
		List []struct {
			Name, MKI        string
			Index            uint32
			Plain, Protected octets
		}
	}](t, "packets").List {
		if p.MKI != key.ID.String() {
			continue
		}
		packets++
		sender, receiver := Holder{indexes: indexes{p.Index, p.Index, clientBase}}, Holder{}
		sender.Use(key)
		receiver.Use(key)
		same(t, p.Name, must(sender.Protect(nil, p.Plain)), p.Protected)
		same(t, p.Name+", opened", must(receiver.Unprotect(nil, p.Protected)), p.Plain)
	}
	if packets != 3 {
		t.Errorf("%d packets are under the key, want 3", packets)
	}
}

func TestVectorMasterKey(t *testing.T) {
	v := vector[struct {
		masterKey
		Secret octets `json:"key"`
		ID     octets `json:"key_id"`
		Rand   octets
	}](t, "signalling_master_key")
	v.is(t, NewKey(ID(binary.BigEndian.Uint32(v.ID)), [16]byte(v.Secret), v.Rand))
}

func TestKeysTravelBothWays(t *testing.T) {
	const ann, bob, psi = "sip:ann@example.org", "sip:bob@example.org", "sip:mcptt@example.org"
	now, authority := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), must(kms.NewLab("kms.example.org", kms.DefaultPeriod))
	rings := map[ptt.UserID]*security.Keyring{}
	for _, id := range []ptt.UserID{ann, bob, psi} {
		rings[id] = security.NewKeyring(id)
		must(rings[id].Import(must(authority.Issue(string(id), now.Add(-time.Hour), 2)), now))
	}
	agree := func(made, opened *Key, downloaded bool) {
		t.Helper()
		madeKey, madeSalt := made.MasterKey()
		masterKey{madeKey[:], madeSalt[:]}.is(t, opened)
		for _, key := range []*Key{made, opened} {
			if key.ID != made.ID || !key.ID.Valid() || key.User != ann || key.Downloaded != downloaded || bytes.Contains(key.Message, key.Secret()) {
				t.Errorf("%v of %s, downloaded %v", key, key.User, key.Downloaded)
			}
		}
	}
	up := must(NewUpload(rings[ann], psi, now))
	agree(up, must(OpenUpload(rings[psi], up.Message, nil, now)), false)
	down := must(NewDownload(rings[psi], ann, now))
	opened, _, err := OpenDownload(rings[ann], down.Message, psi, now)
	agree(down, must(opened, err), true)

	altered := slices.Clone(must(NewDownload(rings[psi], ann, now)).Message)
	altered[len(altered)/2] ^= 1
	callKey, _, err := rings[psi].Seal(ann, now)
	for name, c := range map[string]struct {
		message []byte
		want    error
	}{
		"a replay":             {down.Message, security.ErrReplayed},
		"an old one":           {must(NewDownload(rings[psi], ann, now.Add(-301*time.Second))).Message, security.ErrStale},
		"one from the future":  {must(NewDownload(rings[psi], ann, now.Add(301*time.Second))).Message, security.ErrStale},
		"another user's doing": {must(NewDownload(rings[bob], ann, now)).Message, security.ErrWrongSigner},
		"our own upload":       {up.Message, security.ErrWrongSigner},
		"one for another user": {must(NewDownload(rings[psi], bob, now)).Message, security.ErrWrongRecipient},
		"an altered one":       {altered, security.ErrBadSignature},
		"a private call's key": {must(callKey, err), security.ErrMalformed},
		"nothing":              {nil, security.ErrMalformed},
	} {
		if _, _, err := OpenDownload(rings[ann], c.message, psi, now); !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
	}
}
