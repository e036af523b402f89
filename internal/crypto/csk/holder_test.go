package csk

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
)

func TestAReplacedKeyLastsForItsGrace(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var h Holder
		first, lost, second := Draw(), Draw(), Draw()
		h.Use(first)
		h.Offer(lost)
		time.Sleep(time.Hour)
		if h.Current() != first || h.Find(lost.ID) != lost || h.Find(second.ID) != nil {
			t.Fatal("an offered key must be found, however long its answer takes, and not be sent under")
		}
		h.Offer(second)
		h.Use(second)
		if key, since := h.Status(); key != second || !since.Equal(time.Now()) {
			t.Fatalf("%v since %v", key, since)
		}
		time.Sleep(Grace - time.Nanosecond)
		if h.Find(first.ID) != first || h.Find(lost.ID) != lost {
			t.Error("a key went early")
		}
		time.Sleep(time.Nanosecond)
		if h.Find(first.ID) != nil || h.Find(lost.ID) != nil || h.Find(second.ID) != second {
			t.Error("only the current key may outlast the grace")
		}
		if h.Clear(); h.Current() != nil || h.Find(second.ID) != nil {
			t.Error("a key outlived Clear")
		}
	})
}

func TestOffersAreBoundedAndSpareTheCurrentKey(t *testing.T) {
	var h Holder
	current := Draw()
	h.Use(current)
	for range 100 {
		h.Offer(Draw())
	}
	if len(h.spare) != maxSpare || h.Find(current.ID) != current {
		t.Errorf("%d spare keys, current %v", len(h.spare), h.Current())
	}
}

func TestAKeyPrintsOnlyItsID(t *testing.T) {
	key := NewKey(0x2ddd5bf0, [16]byte{0xab, 0xcd}, nil)
	marshalled, _ := json.Marshal(key)
	if got, want := fmt.Sprintf("%v %+v %#v %x %s", key, key, key, key, marshalled), strings.Repeat("CSK 2ddd5bf0 ", 4)+`"CSK 2ddd5bf0"`; got != want {
		t.Error(got)
	}
}

func TestAPartIsReadInEitherForm(t *testing.T) {
	var h Holder
	key := Draw()
	h.Offer(key)
	message := append(binary.BigEndian.AppendUint32([]byte{1, 26, 5, 1}, uint32(key.ID)), "\r\n \x00\xff"...)
	text := string(Encode(message, true))
	for _, part := range []string{string(Encode(message, false)), text, strings.TrimRight(text, "="), " " + text[:7] + "\r\n" + text[7:] + "\r\n"} {
		if !bytes.Equal(Decode([]byte(part)), message) || h.Carried([]byte(part)) != key {
			t.Errorf("%q is not read", part)
		}
	}
}

func FuzzPart(f *testing.F) {
	for _, seed := range []string{"", "\x01", "ARoFAS3dW/A=", "====", "\x01\x1a\x05\x01\x1d\xdd\x5b\xf0", "<xml/>"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, part []byte) {
		if id, ok := CarriedID(part); ok && id>>28 != 2 {
			t.Errorf("%s passes for a CSK-ID", id)
		}
	})
}
