package media

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"testing"
)

// noise stands in for a group's cipher: it sends random octets, and the trailer that one would.
type noise struct {
	random  *rand.ChaCha8
	mkiSize int
}

func (n noise) Protect(packet []byte) ([]byte, error) {
	packet = append(packet, make([]byte, 16)...)
	_, _ = n.random.Read(packet[rtpHeaderSize:])
	packet = append(packet, []byte{0x0a, 1, 2, 3, 0x0b, 4, 5, 6}[:n.mkiSize]...)
	return binary.BigEndian.AppendUint32(packet, 0xfedc), nil
}

func (noise) Unprotect(_, _ []byte) ([]byte, error) { return nil, ErrUnauthentic }

func TestAStreamInClearPlaysNoProtectedVoice(t *testing.T) {
	const packets = 2000 // among which some parse as AMR-WB
	for _, c := range []struct {
		format Format
		frame  Frame
	}{{pcmu, g711Frame(1)}, {efficient, amrFrame(8, 1)}, {efficient, amrFrame(2, 1)}, {aligned, amrFrame(2, 1)}} {
		for _, mkiSize := range []int{8, 4} {
			listener, told := newEnd(t, nil, c.format), 0
			listener.OnUnreadable(func(error) { told++ })
			talker := must(NewStream(StreamConfig{Formats: []Format{c.format}, VoiceCipher: noise{rand.NewChaCha8([32]byte{}), mkiSize}, Send: func(datagram []byte) error {
				if err := listener.Receive(datagram, nil); !errors.Is(err, ErrUnauthentic) {
					t.Fatalf("%v with an MKI of %d: %v", c.format, mkiSize, err)
				}
				return nil
			}}))
			talker.Open(1)
			for range packets {
				expect(t, talker.WriteFrame(c.frame), nil)
			}
			if len(listener.heard) > 0 || told != packets/unreadableRepeat || !talker.Protected() {
				t.Errorf("%v: %d frames were played, and the user was told %d times", c.format, len(listener.heard), told)
			}
		}
	}
}

func TestSpeechInClearIsNotTakenForProtected(t *testing.T) {
	random := rand.NewChaCha8([32]byte{1})
	listener, samples := newEnd(t, nil, pcmu), 0
	listener.OnUnreadable(func(why error) { t.Error(why) })
	for i := range 2000 {
		payload := make([]byte, 40*(1+i%12)) // 5 to 60 ms
		_, _ = random.Read(payload)
		expect(t, listener.Receive(datagram(pcmu, 1, uint16(i), uint32(samples), payload), nil), nil)
		samples += len(payload)
	}
	if len(listener.heard) != samples/g711FrameSize {
		t.Errorf("%d frames of %d were played", len(listener.heard), samples/g711FrameSize)
	}
}
