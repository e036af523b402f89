package srtp

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mcptt-go/mcptt/internal/testenv"
)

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

type packetVector struct {
	Name, Kind            string
	Key                   octets `json:"master_key"`
	Salt                  octets `json:"master_salt"`
	MKI, Plain, Protected octets
	ROC, Index            uint32
}

func packetVectors(t *testing.T) []packetVector {
	list := vector[struct{ List []packetVector }](t, "packets").List
	if len(list) == 0 {
		t.Fatal("no packets among the vectors")
	}
	return list
}

func TestVectorPackets(t *testing.T) {
	for _, v := range packetVectors(t) {
		var sealed, opened []byte
		var ok bool
		if key, salt := [16]byte(v.Key), [12]byte(v.Salt); v.Kind == "srtp" {
			want := uint64(v.ROC)<<16 | uint64(v.Plain[2])<<8 | uint64(v.Plain[3])
			var index uint64
			sealed = NewVoice(key, salt).Seal(slices.Clone(v.Plain), want, v.MKI)
			opened, index, ok = NewVoice(key, salt).Open(nil, v.Protected, len(v.MKI))
			ok = ok && index == want
		} else {
			var index uint32
			sealed = NewControl(key, salt).Seal(nil, v.Plain, v.Index, v.MKI)
			opened, index, ok = NewControl(key, salt).Open(nil, v.Protected, len(v.MKI))
			ok = ok && index == v.Index
		}
		if !ok || !bytes.Equal(sealed, v.Protected) || !bytes.Equal(opened, v.Plain) {
			t.Errorf("%s: sealed %x, opened %x (%v)", v.Name, sealed, opened, ok)
		}
	}
}

func TestWindowAgreesWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var w Window
	seen, newest := map[uint64]bool{}, uint64(0)
	for range 20000 {
		index := uint64(max(0, int64(newest)+[]int64{3, 3, 3, 70, 200}[random.IntN(5)]-random.Int64N(150)))
		want := !seen[index] && index+windowSize > newest
		if w.Admit(index) != want {
			t.Fatalf("index %d with %d the newest: want %v", index, newest, want)
		}
		seen[index], newest = true, max(newest, index)
	}
}
