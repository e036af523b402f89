package srtp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

const ann, bob, fire = "sip:ann@example.org", "sip:bob@example.org", "sip:fire@example.org"

// held is the keys of every group.
type held struct{ gmk.Group }

func (h *held) Sending(now time.Time, _ ptt.GroupID) (*gmk.Key, time.Time, error) {
	return h.Group.Sending(now)
}

func (h *held) Receiving(now time.Time, _ ptt.GroupID, id uint32) *gmk.Key {
	return h.Group.Receiving(now, id)
}

func (h *held) add(key *gmk.Key, activation time.Time) *held {
	h.Keys = append(h.Keys, gmk.Held{Key: gmk.Stored{Key: key}, Activation: activation})
	return h
}

func testKey(id uint32) *gmk.Key { return gmk.NewKey(id, [16]byte{byte(id)}, make([]byte, 16)) }

func holding(key *gmk.Key) *Member {
	return NewMember(new(held).add(key, time.Unix(1, 0)), NewLedger(nil))
}

// leg is one call of a member's.
type leg struct {
	*Guard
	voice, control media.Cipher
	ssrc           uint32
}

func newLeg(m *Member, user ptt.UserID) leg {
	var config media.StreamConfig
	g := m.Guard(user, fire, Level{Voice: true, Control: true})
	g.Apply(&config)
	return leg{g, config.VoiceCipher, config.ControlCipher, m.SSRC(1 << 20)}
}

func voicePacket(ssrc uint32, marker byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, marker << 7, 0, 0, 0, 0, 0, 0}, ssrc), "fire on the second floor, stairs gone"...)
}

func controlPacket(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 8}, ssrc), "MCPT and the name of a user "...)
}

func (l leg) say(marker byte) []byte { return must(l.voice.Protect(voicePacket(l.ssrc, marker))) }

func expect(t *testing.T, cipher media.Cipher, datagram []byte, want error) {
	t.Helper()
	before := bytes.Clone(datagram)
	if _, err := cipher.Unprotect(nil, datagram); !errors.Is(err, want) || !bytes.Equal(before, datagram) {
		t.Errorf("%x: got %v, want %v", before, err, want)
	}
}

func TestVectorGroupMasterKeys(t *testing.T) {
	v := vector[struct {
		GMK, Rand octets
		ID        octets `json:"gmk_id"`
		Talkers   []struct {
			URI  ptt.UserID
			MKI  octets
			Key  octets `json:"master_key"`
			Salt octets `json:"master_salt"`
		}
	}](t, "group_master_keys")
	for _, talker := range v.Talkers {
		sent := newLeg(holding(gmk.NewKey(binary.BigEndian.Uint32(v.ID), [16]byte(v.GMK), v.Rand)), talker.URI).say(1)
		if _, _, ok := NewVoice([16]byte(talker.Key), [12]byte(talker.Salt)).Open(nil, sent, longMKI); !ok || !bytes.HasSuffix(sent[:len(sent)-IndexSize], talker.MKI) {
			t.Errorf("%s sends %x", talker.URI, sent)
		}
	}
}

// A listener needs only the GMK, and for the short MKI the talker's name.
func TestVectorPacketsOpenUnderTheGMK(t *testing.T) {
	v := vector[struct {
		Expected struct {
			GMK, Rand octets
			ID        octets `json:"gmk_id"`
		}
	}](t, "gmk_i_message").Expected
	opened := 0
	for _, p := range packetVectors(t) {
		if !bytes.HasPrefix(p.MKI, v.ID) {
			continue
		}
		l := newLeg(holding(gmk.NewKey(binary.BigEndian.Uint32(v.ID), [16]byte(v.GMK), v.Rand)), ann)
		cipher := map[string]media.Cipher{"srtp": l.voice, "srtcp": l.control}[p.Kind]
		if len(p.MKI) == shortMKI {
			expect(t, cipher, p.Protected, errUnnamed)
			l.SetTalker("sip:alice@streamwide.com")
		}
		if got, err := cipher.Unprotect(nil, p.Protected); err != nil || !bytes.Equal(got, p.Plain) {
			t.Errorf("%s: %x, %v", p.Name, got, err)
		}
		opened++
	}
	if opened != 4 {
		t.Errorf("%d vectors are under the GMK", opened)
	}
}

func TestBadPacketsAreDroppedAndLeaveNothing(t *testing.T) {
	key := testKey(1)
	listener := holding(key)
	talker, first := newLeg(holding(key), ann), newLeg(listener, bob)
	for _, c := range []struct {
		cipher func(leg) media.Cipher
		clear  func() []byte
	}{
		{func(l leg) media.Cipher { return l.voice }, func() []byte { return voicePacket(talker.ssrc, 0) }},
		{func(l leg) media.Cipher { return l.control }, func() []byte { return controlPacket(talker.ssrc) }},
	} {
		good, windows := must(c.cipher(talker).Protect(c.clear())), len(listener.windows.young)
		for i := range good {
			expect(t, c.cipher(first), good[:i], media.ErrUnauthentic)
			for bit := range 8 {
				damaged := slices.Clone(good)
				damaged[i] ^= 1 << bit
				expect(t, c.cipher(first), damaged, media.ErrUnauthentic)
			}
		}
		if len(listener.windows.young) != windows || windows == 0 && first.voice.(*voiceCipher).others.young != nil {
			t.Error("a forgery has left state behind")
		}
		expect(t, c.cipher(first), c.clear(), errClear)
		expect(t, c.cipher(newLeg(holding(testKey(2)), bob)), good, errUnknownKey)
		expect(t, c.cipher(newLeg(holding(gmk.NewKey(1, [16]byte{9}, nil)), bob)), good, errForged)
		expect(t, c.cipher(talker), good, ErrReplayed) // reflected
		expect(t, c.cipher(first), good, nil)
		expect(t, c.cipher(first), good, ErrReplayed)
		expect(t, c.cipher(newLeg(listener, bob)), good, ErrReplayed) // in a later call
	}
}

// A talker with no state folder may come back below where it left off, under the same SSRC.
func TestGroupsThatShareAKeyShareNoNonceAndTakeNoReplayFromEachOther(t *testing.T) {
	groups := []ptt.GroupID{fire, "sip:ops@example.org"}
	keys, grant := gmk.Holdings{}, gmk.Grant{Key: testKey(1), Sent: time.Unix(1, 0)}
	grant.Groups = []string{string(groups[0]), string(groups[1])}
	must(0, keys.Take(fire, grant, time.Now()))
	ciphers := func(user ptt.UserID) (voice, control []media.Cipher, ssrc uint32) {
		m := NewMember(byGroup(keys), NewLedger(nil))
		for _, group := range groups {
			var config media.StreamConfig
			m.Guard(user, group, Level{Voice: true, Control: true}).Apply(&config)
			voice, control = append(voice, config.VoiceCipher), append(control, config.ControlCipher)
		}
		return voice, control, m.SSRC(1 << 20)
	}
	annVoice, annControl, ssrc := ciphers(ann)
	bobVoice, bobControl, _ := ciphers(bob)
	// Under one key and SSRC, the same words give the same ciphertext exactly if a nonce repeats.
	seen := map[string]bool{}
	for n := range 20 {
		in, other := n%2, 1-n%2
		voice, control := must(annVoice[in].Protect(voicePacket(ssrc, 0))), must(annControl[in].Protect(controlPacket(ssrc)))
		seen[string(voice[12:28])], seen[string(control[8:24])] = true, true
		expect(t, bobVoice[in], voice, nil)
		expect(t, bobVoice[other], voice, ErrReplayed)
		expect(t, bobControl[in], control, nil)
		expect(t, bobControl[other], control, ErrReplayed)
	}
	if len(seen) != 40 {
		t.Errorf("40 packets have %d nonces", len(seen))
	}
}

// byGroup gives each group its own keys.
type byGroup gmk.Holdings

func (h byGroup) Sending(now time.Time, group ptt.GroupID) (*gmk.Key, time.Time, error) {
	return h[group].Sending(now)
}

func (h byGroup) Receiving(now time.Time, group ptt.GroupID, id uint32) *gmk.Key {
	return h[group].Receiving(now, id)
}

func TestATalkerIsHeardAfterAnyRestart(t *testing.T) {
	key := testKey(1)
	listener := newLeg(holding(key), bob)
	for _, lane := range []uint64{9, 3, 5} {
		talker := newLeg(holding(key), ann)
		talker.ssrc, talker.member.voice = 7, counter{high: lane * laneSize, end: (lane + 1) * laneSize}
		expect(t, listener.voice, talker.say(1), nil)
	}
}

func TestSendersAndWindowsAreBounded(t *testing.T) {
	key := testKey(1)
	listener := newLeg(holding(key), bob)
	from := func(n uint32) []byte {
		id := n % (3 * guardSenders)
		return NewVoice(key.MasterKey(id)).Seal(voicePacket(n, 0), 1, binary.BigEndian.AppendUint64(nil, mkiOf(key, id)))
	}
	const last = 2*replayStreams + 9
	for n := range uint32(last + 1) {
		expect(t, listener.voice, from(n), nil)
	}
	expect(t, listener.voice, from(last-replayStreams+1), ErrReplayed)
	others, windows := listener.voice.(*voiceCipher).others, listener.member.windows
	if s, w := len(others.young)+len(others.old), len(windows.young)+len(windows.old); s > 2*guardSenders || w > 2*replayStreams {
		t.Errorf("%d senders and %d windows are held", s, w)
	}
}

func TestWhenTheSendingKeyChanges(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		start := time.Now()
		keys := new(held).add(testKey(1), start).add(testKey(2), start.Add(time.Minute)).add(testKey(3), start.Add(2*time.Minute))
		keys.Keys[1].Expiry, keys.Keys[2].Expiry = start.Add(2*time.Minute), start.Add(3*time.Minute)
		l := newLeg(NewMember(keys, NewLedger(nil)), ann)
		for _, step := range []struct {
			why    string
			at     time.Duration
			marker byte
			want   uint32
		}{
			{"a key that is not yet active waits", 59 * time.Second, 1, 1},
			{"speech that goes on keeps its key", 61 * time.Second, 0, 1},
			{"the next takes the new one", 62 * time.Second, 1, 2},
			{"a key serves until shortly before its expiry", 114 * time.Second, 0, 2},
			{"and then gives way, in mid-speech too", 116 * time.Second, 0, 3},
			{"for good", 117 * time.Second, 1, 3},
			{"the last key serves to its end", 179 * time.Second, 0, 3},
		} {
			time.Sleep(time.Until(start.Add(step.at)))
			if sent := l.say(step.marker); binary.BigEndian.Uint32(sent[len(sent)-12:]) != step.want || l.Check(time.Now()) != nil {
				t.Errorf("%s: sent %x", step.why, sent[len(sent)-12:])
			}
		}
		time.Sleep(time.Second)
		_, voiceErr := l.voice.Protect(voicePacket(1, 0))
		_, controlErr := l.control.Protect(controlPacket(l.ssrc))
		for _, err := range []error{voiceErr, controlErr, l.Check(time.Now())} {
			if !errors.Is(err, gmk.ErrNoKey) {
				t.Errorf("once it has expired, the first must not stand in: %v", err)
			}
		}
	})
}

func TestARevokedKeyStopsATalkerWhoIsBeingHeard(t *testing.T) {
	for announced, want := range map[bool]int{true: 0, false: trustedRun} {
		key := testKey(1)
		talker, listener := newLeg(holding(key), ann), newLeg(holding(key), bob)
		expect(t, listener.voice, talker.say(1), nil)
		if listener.member.keys.(*held).Keys[0].Revoked = time.Now(); announced {
			listener.member.KeysChanged()
		}
		heard := 0
		for range 3 * trustedRun {
			if _, err := listener.voice.Unprotect(nil, talker.say(0)); err == nil {
				heard++
			}
		}
		if heard != want {
			t.Errorf("announced %v: %d packets were heard", announced, heard)
		}
	}
}

func TestVoiceAllocatesNothing(t *testing.T) {
	key := testKey(1)
	talker, listener := newLeg(holding(key), ann), newLeg(holding(key), bob)
	plain, out, in := voicePacket(7, 0), make([]byte, 0, 256), make([]byte, 0, 256)
	n := testing.AllocsPerRun(100, func() {
		datagram := must(talker.voice.Protect(append(out, plain...)))
		must(listener.voice.Unprotect(in, datagram))
		_, replayed := listener.voice.Unprotect(in, datagram)
		datagram[20]++
		_, forged := listener.voice.Unprotect(in, datagram)
		if _, exposed := listener.voice.Unprotect(in, plain); replayed == nil || forged == nil || exposed == nil {
			t.Error("a bad packet got through")
		}
	})
	if n != 0 {
		t.Errorf("%v allocations for a good packet and three bad ones", n)
	}
}

func FuzzUnprotect(f *testing.F) {
	key := testKey(1)
	talker := newLeg(holding(key), ann)
	seeds := [][]byte{talker.say(1), must(talker.control.Protect(controlPacket(talker.ssrc))), voicePacket(1, 0), {0x9f}}
	seeds = append(seeds, append([]byte{0x9f}, seeds[0][1:]...))
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		l := newLeg(holding(key), bob)
		l.SetTalker(ann)
		for _, cipher := range []media.Cipher{l.voice, l.control} {
			packet, err := cipher.Unprotect(nil, datagram)
			if err == nil && !bytes.Contains(packet, []byte("second floor")) && !bytes.Contains(packet, []byte("MCPT and")) {
				t.Errorf("%x opens as %x", datagram, packet)
			}
		}
	})
}
