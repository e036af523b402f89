package media

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"slices"
	"testing"
	"time"
)

var (
	callerKeys = SRTPKeys{SendKey: [16]byte{1}, SendSalt: [12]byte{2}, ReceiveKey: [16]byte{3}, ReceiveSalt: [12]byte{4}, MKI: [4]byte{0x10, 2, 3, 4}}
	calleeKeys = SRTPKeys{SendKey: [16]byte{3}, SendSalt: [12]byte{4}, ReceiveKey: [16]byte{1}, ReceiveSalt: [12]byte{2}, MKI: [4]byte{0x10, 2, 3, 4}}
)

func floorMessage(ssrc SSRC) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 2}, uint32(ssrc)), "MCPT"...)
}

// byHand opens the caller's packets as RFC 3711 4.3 and RFC 7714 8 and 9 say,
// without pion. The index is the 48 bits of the nonce after the SSRC.
type byHand struct {
	aead cipher.AEAD
	salt []byte
}

func newByHand(keyLabel, saltLabel byte) byHand {
	derive := func(label byte) []byte {
		block := append(callerKeys.SendSalt[:], 0, 0, 0, 0)
		block[7] ^= label
		must(aes.NewCipher(callerKeys.SendKey[:])).Encrypt(block, block)
		return block
	}
	return byHand{must(cipher.NewGCM(must(aes.NewCipher(derive(keyLabel))))), derive(saltLabel)[:12]}
}

func (h byHand) open(ssrc SSRC, index uint64, sealed, associated []byte) ([]byte, error) {
	nonce := make([]byte, 12)
	binary.BigEndian.PutUint64(nonce[4:], index)
	binary.BigEndian.PutUint32(nonce[2:], uint32(ssrc))
	subtle.XORBytes(nonce, nonce, h.salt)
	return h.aead.Open(nil, nonce, sealed, associated)
}

// A packet that opens under an index one above the last cannot share its nonce.
func TestSRTPIndexOnlyRises(t *testing.T) {
	a, b, hand := newEnd(t, &callerKeys, pcmu), newEnd(t, &calleeKeys, pcmu), newByHand(0, 2)
	index, frame := map[SSRC]uint64{}, g711Frame(9)
	// SSRC 7 returns when one shared sequence would have come round to the same numbers.
	for _, burst := range []struct {
		ssrc    SSRC
		packets int
	}{{7, 100}, {8, 1<<16 - 50}, {7, 100}, {8, 100}} {
		a.Open(burst.ssrc)
		for range burst.packets {
			a.wire, a.sentAt, b.heard = a.wire[:0], a.sentAt[:0], b.heard[:0]
			expect(t, a.WriteFrame(frame), nil)
			p := a.wire[0]
			if _, known := index[burst.ssrc]; !known {
				index[burst.ssrc] = uint64(binary.BigEndian.Uint16(p[2:]))
			}
			speech, err := hand.open(burst.ssrc, index[burst.ssrc], p[12:len(p)-4], p[:12])
			if err != nil || !bytes.Equal(speech, frame.Data) || !bytes.HasSuffix(p, callerKeys.MKI[:]) {
				t.Fatalf("SSRC %d, index %d: %v", burst.ssrc, index[burst.ssrc], err)
			}
			index[burst.ssrc]++
			if err := b.Receive(p, nil); err != nil || !bytes.Equal(b.heard[0].Data, frame.Data) {
				t.Fatal(err)
			}
		}
		a.Shut()
	}
	if index[8] < 1<<16 {
		t.Error("the sequence never rolled over")
	}
}

func TestReportsAndFloorMessagesShareOneIndex(t *testing.T) {
	a, b, hand := newEnd(t, &callerKeys, pcmu), newEnd(t, &calleeKeys, pcmu), newByHand(3, 5)
	for i := range uint64(3) {
		floor, report := must(a.ProtectControl(floorMessage(1))), must(a.Report(time.Now()))
		for j, p := range [][]byte{floor, report} {
			trailer := p[len(p)-8:]
			if _, err := hand.open(1, 2*i+uint64(j)+1, p[8:len(p)-8], slices.Concat(p[:8], trailer[:4])); err != nil {
				t.Fatalf("trailer % x: %v", trailer, err)
			}
		}
		expect(t, b.ReceiveReport(report), nil)
		if got := must(b.UnprotectControl(floor)); !bytes.Equal(got, floorMessage(1)) || bytes.Contains(floor, []byte("MCPT")) {
			t.Fatalf("% x became % x", floor, got)
		}
	}
}

func TestControlPassesThroughInClear(t *testing.T) {
	e := newEnd(t, nil, pcmu)
	if got := must(e.UnprotectControl(must(e.ProtectControl(floorMessage(1))))); !bytes.Equal(got, floorMessage(1)) || e.Protected() {
		t.Errorf("got % x", got)
	}
}

func TestUnauthenticPacketsAreToldApart(t *testing.T) {
	a, b := newEnd(t, &callerKeys, pcmu), newEnd(t, &calleeKeys, pcmu)
	a.Open(1)
	expect(t, a.WriteFrame(g711Frame(1)), nil)
	admitted := 0
	for _, c := range []struct {
		good, clear []byte
		take        func(*end, []byte) error
	}{
		{a.wire[0], datagram(pcmu, 1, 1, 1, g711Frame(1).Data), func(e *end, p []byte) error {
			return e.Receive(p, func(SSRC) bool { admitted++; return true })
		}},
		{must(a.ProtectControl(floorMessage(1))), floorMessage(1), func(e *end, p []byte) error {
			_, err := e.UnprotectControl(p)
			return err
		}},
	} {
		for i := 1; i < len(c.good); i++ {
			for _, bit := range []byte{0x01, 0x80} {
				damaged := slices.Clone(c.good)
				damaged[i] ^= bit
				expect(t, c.take(b, damaged), ErrUnauthentic)
			}
		}
		expect(t, c.take(b, c.clear), ErrUnauthentic)
		expect(t, c.take(a, c.good), ErrUnauthentic) // reflected
		expect(t, c.take(b, c.good[:5]), ErrMalformed)
		expect(t, c.take(b, c.good), nil)
		expect(t, c.take(b, c.good), ErrUnauthentic) // replayed
	}
	if v := b.voice.(callVoice).verifier; admitted != 1 || v.voiceSSRCs != 1 || v.controlSSRCs != 1 {
		t.Errorf("%d packets admitted; state for %d and %d SSRCs", admitted, v.voiceSSRCs, v.controlSSRCs)
	}
}

func TestSSRCsUnderOneKeyAreBounded(t *testing.T) {
	a, b := newEnd(t, &callerKeys, pcmu), newEnd(t, &calleeKeys, pcmu)
	use := func(from *end, ssrc SSRC, wantSend, wantReceive error) {
		from.Open(ssrc)
		expect(t, from.WriteFrame(g711Frame(1)), wantSend)
		control, err := from.ProtectControl(floorMessage(ssrc))
		if expect(t, err, wantSend); err == nil {
			expect(t, b.Receive(from.wire[len(from.wire)-1], nil), wantReceive)
			_, err = b.UnprotectControl(control)
			expect(t, err, wantReceive)
		}
	}
	for ssrc := range SSRC(maxSSRCs) {
		use(a, ssrc, nil, nil)
	}
	use(a, maxSSRCs, errTooManySSRCs, nil)
	use(newEnd(t, &callerKeys, pcmu), maxSSRCs, nil, errTooManySSRCs)
	use(a, 5, nil, nil)
}
