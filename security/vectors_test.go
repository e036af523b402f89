package security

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

	"github.com/mcptt-go/mcptt/internal/crypto/eccsi"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/crypto/sakke"
	"github.com/mcptt-go/mcptt/internal/testenv"
)

type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func vector[T any](t *testing.T, name string) (v T) {
	t.Helper()
	var all map[string]json.RawMessage
	if err := json.Unmarshal(testenv.Shared(t, "vectors/media-security.json"), &all); err != nil {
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

func TestVectorECCSI(t *testing.T) {
	v := vector[struct{ ID, KSAK, KPAK, PVT, SSK, Message, Signature octets }](t, "eccsi_rfc6507")
	same(t, "KPAK", must(eccsi.NewMasterKey(v.KSAK)).Public(), v.KPAK)
	public := must(eccsi.NewPublicKey(v.KPAK))
	ours := must(eccsi.NewSigningKey(public, v.ID, v.SSK, v.PVT)).Sign(v.Message)
	if err := errors.Join(public.Verify(v.ID, v.Message, v.Signature), public.Verify(v.ID, v.Message, ours)); err != nil {
		t.Error(err)
	}
}

func TestVectorSAKKE(t *testing.T) {
	keys := vector[struct {
		ID, RSK octets
		Secret  octets `json:"z"`
		Public  octets `json:"Z"`
	}](t, "sakke_rfc6508")
	master := must(sakke.NewMasterKey(keys.Secret))
	same(t, "Z", master.Public(), keys.Public)
	same(t, "RSK", must(master.Issue(keys.ID)), keys.RSK)
	public := must(sakke.NewPublicKey(keys.Public))
	for _, name := range []string{"sakke_rfc6508", "sakke_leading_zeros"} {
		v := vector[struct{ SSV, Encapsulated octets }](t, name)
		same(t, name, must(public.Encapsulate((*sakke.SSV)(v.SSV), keys.ID)), v.Encapsulated)
		receiver := must(sakke.NewReceiverKey(public, keys.ID, keys.RSK))
		same(t, name+" without tables", must(receiver.Decapsulate(v.Encapsulated))[:], v.SSV)
		receiver.Precompute()
		same(t, name+" with tables", must(receiver.Decapsulate(v.Encapsulated))[:], v.SSV)
	}
}

func TestVectorUID(t *testing.T) {
	for _, v := range vector[[]struct {
		Source, URI string
		KMS         string `json:"kms_uri"`
		Length      uint64 `json:"key_period_seconds"`
		Offset      uint64 `json:"key_offset_seconds"`
		Number      uint64 `json:"key_period_number"`
		UID         octets
	}](t, "uid") {
		same(t, v.Source, mikey.UID(v.URI, v.KMS, v.Length, v.Offset, v.Number), v.UID)
	}
}

func TestVectorKeyDerivation(t *testing.T) {
	v := vector[struct {
		GMK, Rand octets
		ID        octets          `json:"guk_id"`
		Session   mikey.SessionID `json:"cs_id"`
		Key       octets          `json:"master_key"`
		Salt      octets          `json:"master_salt"`
	}](t, "master_key_derivation")
	m := mikey.Message{KeyID: mikey.KeyID(binary.BigEndian.Uint32(v.ID)), Rand: v.Rand}
	key, salt := m.MasterKey(v.GMK, v.Session)
	same(t, "key", key[:], v.Key)
	same(t, "salt", salt[:], v.Salt)
}

// Streamwide published this message, with both users' keys.
func TestVectorStreamwideMessage(t *testing.T) {
	type user struct {
		URI                UserID
		UID, RSK, SSK, PVT string
		Period             int `json:"key_period_number"`
	}
	v := vector[struct {
		KMS struct {
			URI, Z, KPAK string
			Length       int `json:"key_period_seconds"`
			Offset       int `json:"key_offset_seconds"`
		}
		Initiator, Responder user
		Message              string `json:"i_message_base64"`
		Expected             struct {
			Time     time.Time `json:"time_utc"`
			Payloads []struct {
				Type           string
				Offset, Length int
			}
			SRTP [2]struct {
				Key  octets `json:"master_key"`
				Salt octets `json:"master_salt"`
				MKI  octets
			}
		}
	}](t, "pck_i_message")
	now := v.Expected.Time
	keyring := func(u user) *Keyring {
		k := NewKeyring(u.URI)
		must(k.Import(fmt.Appendf(nil, `<KmsResponse><KmsCertificate><KmsUri>%s</KmsUri><UserIdFormat>2</UserIdFormat>
			<UserKeyPeriod>%d</UserKeyPeriod><UserKeyOffset>%d</UserKeyOffset><PubEncKey>%s</PubEncKey><PubAuthKey>%s</PubAuthKey>
			</KmsCertificate><KmsKeySet><KmsUri>%[1]s</KmsUri><UserUri>%[6]s</UserUri><UserID>%s</UserID><KeyPeriodNo>%d</KeyPeriodNo>
			<UserDecryptKey>%s</UserDecryptKey><UserSigningKeySSK>%s</UserSigningKeySSK><UserPubTokenPVT>%s</UserPubTokenPVT>
			</KmsKeySet></KmsResponse>`,
			v.KMS.URI, v.KMS.Length, v.KMS.Offset, v.KMS.Z, v.KMS.KPAK, u.URI, u.UID, u.Period, u.RSK, u.SSK, u.PVT), now))
		return k
	}
	caller, callee := keyring(v.Initiator), keyring(v.Responder)
	message := must(base64.StdEncoding.DecodeString(v.Message))

	var layout []mikey.Payload
	for _, p := range v.Expected.Payloads {
		layout = append(layout, mikey.Payload{Name: p.Type, Offset: p.Offset, Length: p.Length})
	}
	theirs := must(mikey.Parse(message))
	if !slices.Equal(theirs.Payloads, layout) {
		t.Errorf("payloads = %v, want %v", theirs.Payloads, layout)
	}

	if _, err := callee.Open("sip:eve@streamwide.com", message, now); !errors.Is(err, ErrWrongSigner) {
		t.Errorf("under another caller's name: %v", err)
	}
	keys := must(callee.Open(caller.user, message, now))
	in, out := v.Expected.SRTP[0], v.Expected.SRTP[1]
	same(t, "receiving", slices.Concat(keys.ReceiveKey[:], keys.ReceiveSalt[:], keys.MKI[:]), slices.Concat(in.Key, in.Salt, in.MKI))
	same(t, "sending", slices.Concat(keys.SendKey[:], keys.SendSalt[:], keys.MKI[:]), slices.Concat(out.Key, out.Salt, out.MKI))

	// Given the same values, we write the same octets, less the optional SP.
	want := slices.Concat(message[:170], message[202:])
	want[141] = 26 // SAKKE comes next
	same(t, "rewritten", must(theirs.Marshal(func([]byte) []byte { return theirs.Signature })), want)
}
