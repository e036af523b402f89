package mikey

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/testenv"
)

func sample(t testing.TB) []byte {
	m := Message{
		KeyID: 0x1abcdef0, Time: NewTimestamp(time.Date(2030, 5, 6, 12, 0, 0, 0, time.UTC)), Rand: bytes.Repeat([]byte{7}, RandSize),
		Initiator:    Party{URI: "sip:ann@a.test", KMS: "kms.a.test"},
		Responder:    Party{URI: "sip:bob@b.test", KMS: "kms.b.test"},
		Encapsulated: bytes.Repeat([]byte{4}, 273),
	}
	data, err := m.Marshal(func([]byte) []byte { return make([]byte, signatureSize) })
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// with puts a payload, given in hex without its "next" octet, right after the header.
func with(message []byte, kind PayloadType, payload string) []byte {
	body, _ := hex.DecodeString(strings.ReplaceAll(payload, " ", ""))
	out := slices.Concat(message[:10], message[2:3], body, message[10:])
	out[2] = byte(kind)
	return out
}

func withMap(message []byte, sessions ...byte) []byte {
	return slices.Concat(message[:8], sessions, message[10:])
}

type variant struct {
	data []byte
	want string
}

func variants(t testing.TB) []variant {
	m := sample(t)
	return []variant{
		{m, ""},
		{with(m, typeEXT, "07 0002 abcd"), ""},
		{with(m, typeIDR, "03 01 0001 41"), ""},
		{with(m, typeIDR, "08 01 0020"+strings.Repeat("11", 32)), ""},
		{with(m, typeSP, "00 00 000d 000106 010110 06020000 120104"), ""},
		{withMap(m, 0, mapGeneric), ""},
		{withMap(m, 1, mapGeneric, 0, 0, 0x81, 1, 0, 2, 9, 9, 4, 1, 2, 3, 4), ""},
		{withMap(m, 1, mapSRTP, 0, 1, 2, 3, 4, 0, 0, 0, 0), ""},
		{withMap(m, 0, 3), "unknown CS ID map type 3"},
		{with(m, typeSP, "00 00 0003 000101"), "encryption algorithm is not"},
		{with(m, typeSP, "00 00 0003 140108"), "tag length is not"},
		{with(m, typeSP, "00 01 0000"), "is not SRTP"},
		{with(m, typeSP, "00 00 0002 0005"), "a parameter is cut short"},
		{with(m, typeT, "00 0000000000000000"), "T at octet 20: given twice"},
		{with(m, typeT, "02 00000000"), "is not NTP-UTC"},
		{with(m, typeRAND, "01 ff"), "given twice"},
		{with(m, typeIDR, "01 01 0001 41"), "given twice"},
		{with(m, typeIDR, "01 01 0000"), "empty"},
		{with(m, typeIDR, "09 01 0001 41"), "a UID of 1 octets"},
		{with(m, typeSAKKE, "01 02 0001 04"), "given twice"},
		{with(m, typeSAKKE, "01 01 0001 04"), "ID scheme 1"},
		{with(m, typeEXT, "07 ffff"), "EXT at octet 10: cut short"},
		{with(m, 1, ""), "payload type 1"},
		{with(m, typeEXT, "07 1000"+strings.Repeat("00", MaxSize)), "over the limit"},
		{slices.Concat([]byte{1, 26, byte(typeSIGN)}, m[3:10], m[len(m)-131:]), "no T"},
	}
}

func TestParse(t *testing.T) {
	for i, v := range variants(t) {
		m, err := Parse(v.data)
		if err == nil {
			err = m.Unsupported
		}
		if (err == nil) != (v.want == "") || !strings.Contains(fmt.Sprint(err), v.want) {
			t.Errorf("variant %d: %v, want %q", i, err, v.want)
		}
	}
}

// The values are those of TS 33.180 F.2.1.2.
func TestUID(t *testing.T) {
	const want = "3a81fb14c3b1d0fe43c9c577104d55a6d81788bfd2f09743c4557746a5a0353b"
	if got := hex.EncodeToString(UID("sip:user@example.org", "kms.example.org", 2592000, 0, 1388)); got != want {
		t.Errorf("UID = %s, want %s", got, want)
	}
}

func TestWiresharkReadsWhatWeWrite(t *testing.T) {
	tshark, text2pcap := testenv.Tool(t, "tshark", "tshark"), testenv.Tool(t, "text2pcap", "wireshark-common")
	dump, capture := filepath.Join(t.TempDir(), "dump"), filepath.Join(t.TempDir(), "pcap")
	if err := os.WriteFile(dump, fmt.Appendf(nil, "0000 % x\n", sample(t)), 0o600); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command(text2pcap, "-u", "2269,2269", dump, capture).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	args := []string{"-n", "-r", capture, "-T", "fields", "-E", "separator=|"}
	for _, field := range []string{"type", "csb_id", "id.role", "id.data", "sakke.params", "sakke.idscheme", "sakke.len", "sign.type", "sign.len"} {
		args = append(args, "-e", "mikey."+field)
	}
	out, err := exec.Command(tshark, append(args, "-e", "_ws.malformed")...).Output()
	const want = "26|0x1abcdef0|1,2,6,7|sip:ann@a.test,sip:bob@b.test,kms.a.test,kms.b.test|1|2|273|2|129|\n"
	if err != nil || string(out) != want {
		t.Errorf("tshark read %q (%v), want %q", out, err, want)
	}
}

func FuzzParse(f *testing.F) {
	for _, v := range variants(f) {
		f.Add(v.data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil {
			return
		}
		if !bytes.Equal(slices.Concat(m.Signed, m.Signature), data) {
			t.Fatal("some octets are neither signed nor signature")
		}
		written, err := m.Marshal(func([]byte) []byte { return m.Signature })
		if err != nil {
			t.Fatal(err)
		}
		essence := func(m *Message) []any {
			return []any{m.KeyID, m.Time, m.Rand, m.Encapsulated, m.Initiator.UID, m.Initiator.KMS, m.Responder.UID, m.Responder.KMS}
		}
		if again, err := Parse(written); err != nil || !reflect.DeepEqual(essence(again), essence(m)) {
			t.Fatalf("written again, it reads as %+v (%v), want %+v", again, err, m)
		}
	})
}
