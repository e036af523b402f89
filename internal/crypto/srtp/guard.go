package srtp

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// An MKI is the GMK-ID and the sender's GUK-ID, or the GMK-ID alone (TS 33.180 7.4.2).
	longMKI, shortMKI = 8, 4
	// expiryLead is how long before its end a key gives way to the next, so that packets
	// in flight, and receivers whose clocks run fast, lose nothing.
	expiryLead = 5 * time.Second
	// guardSenders is how many senders' session keys a call keeps at hand.
	guardSenders = 256
	// trustedRun is how many of a talker's packets pass between two looks at the key store
	// and the clock, unless the keys are known to have changed.
	trustedRun = 50
)

// The reasons to drop a packet are made once, so that a flood costs no allocation.
var (
	// ErrReplayed is also what a packet of our own meets, if it comes back.
	ErrReplayed = unauthentic("it has been received before")

	errClear      = unauthentic("it is in clear, and the group is protected on this device; set protect for the group on the talker's")
	errUnknownKey = unauthentic("it is under a group key that this device lacks, or that is revoked or has expired; import the group's newest key")
	errForged     = unauthentic("it was forged, or changed on the way, or the talker holds another key with the same ID")
	errUnnamed    = unauthentic("it does not say who sent it, and floor control has not named the talker")
)

func unauthentic(why string) error { return fmt.Errorf("%w: %s", media.ErrUnauthentic, why) }

// Level says what of a group's call is under its key.
type Level struct{ Voice, Control bool }

// Guard protects one leg of a group's call. A nil Guard is a leg in clear.
type Guard struct {
	member *Member
	user   ptt.UserID
	group  ptt.GroupID
	level  Level
	talker atomic.Pointer[ptt.UserID]
}

// Guard returns nil at the zero level.
func (m *Member) Guard(user ptt.UserID, group ptt.GroupID, level Level) *Guard {
	if level == (Level{}) {
		return nil
	}
	return &Guard{member: m, user: user, group: group, level: level}
}

// Level is what the guard was made for.
func (g *Guard) Level() Level {
	if g == nil {
		return Level{}
	}
	return g.level
}

// Check says why nothing can be sent now, as a ptt.ErrWrongState.
func (g *Guard) Check(now time.Time) error {
	if g == nil {
		return nil
	}
	_, _, err := g.member.keys.Sending(now, g.group)
	if err == nil {
		err = g.member.spent()
	}
	if err != nil {
		return fmt.Errorf("%w: %s is protected: %w", ptt.ErrWrongState, g.group, err)
	}
	return nil
}

// SetTalker names the sender of packets that have the short MKI.
func (g *Guard) SetTalker(user ptt.UserID) {
	if g == nil || user == "" {
		return
	}
	if last := g.talker.Load(); last == nil || *last != user {
		g.talker.Store(new(user))
	}
}

// Apply gives a new stream its ciphers.
func (g *Guard) Apply(config *media.StreamConfig) {
	if g.Level().Voice {
		config.VoiceCipher = &voiceCipher{keyring: newKeyring(g, NewVoice)}
	}
	if g.Level().Control {
		config.ControlCipher = &controlCipher{keyring: newKeyring(g, NewControl)}
	}
}

// sender is one member's session key, for voice or for control.
type sender[C any] struct {
	cipher *C
	key    *gmk.Key
	mki    uint64
}

// keyring is the session keys of one cipher. own belongs to Protect, and the rest to Unprotect.
type keyring[C any] struct {
	*Guard
	newCipher func(key [16]byte, salt [12]byte) *C
	own       *sender[C]
	ownMKI    [longMKI]byte
	others    recent[uint64, sender[C]]
	// latest sent the last good packet. Its key was in order after so many changes, and is
	// taken to be for so many more packets.
	latest  *sender[C]
	changes uint64
	trusted int
}

func newKeyring[C any](g *Guard, newCipher func([16]byte, [12]byte) *C) keyring[C] {
	return keyring[C]{Guard: g, newCipher: newCipher, others: recent[uint64, sender[C]]{limit: guardSenders}}
}

func mkiOf(key *gmk.Key, userKeyID uint32) uint64 { return uint64(key.ID())<<32 | uint64(userKeyID) }

func (k *keyring[C]) derive(key *gmk.Key, userKeyID uint32) *sender[C] {
	return &sender[C]{k.newCipher(key.MasterKey(userKeyID)), key, mkiOf(key, userKeyID)}
}

// chooseKey sets own. Speech that continues stays under its key while that lasts, since a
// listener may get a new one a moment after the talker.
func (k *keyring[C]) chooseKey(continues bool) error {
	keys, now := k.member.keys, time.Now()
	key, _, err := keys.Sending(now, k.group)
	if err != nil {
		return err
	}
	soon := now.Add(expiryLead)
	if continues && k.own != nil && keys.Receiving(soon, k.group, k.own.key.ID()) == k.own.key {
		return nil
	}
	if keys.Receiving(soon, k.group, key.ID()) == nil {
		if next, _, err := keys.Sending(soon, k.group); err == nil {
			key = next
		}
	}
	if k.own == nil || key != k.own.key {
		k.own = k.derive(key, key.UserKeyID(k.user))
		binary.BigEndian.PutUint64(k.ownMKI[:], k.own.mki)
	}
	return nil
}

// identify finds the sender of a packet that has been cut off after its MKI. The two
// lengths differ in where the ID of a key that we hold stands.
func (k *keyring[C]) identify(packet []byte) (from *sender[C], mkiSize int, err error) {
	if len(packet) < rtcpHeaderSize+TagSize+longMKI {
		return nil, 0, errClear
	}
	last, changes := binary.BigEndian.Uint64(packet[len(packet)-longMKI:]), k.member.changes.Load()
	if k.latest != nil && last == k.latest.mki && changes == k.changes && k.trusted > 0 {
		k.trusted--
		return k.latest, longMKI, nil
	}
	k.latest, k.changes, k.trusted = nil, changes, trustedRun
	keys, now := k.member.keys, time.Now()
	key, userKeyID, mkiSize := keys.Receiving(now, k.group, uint32(last>>32)), uint32(last), longMKI
	if key == nil {
		key, mkiSize = keys.Receiving(now, k.group, uint32(last)), shortMKI
		switch talker := k.talker.Load(); {
		case key == nil && uint32(last)>>28 == 0: // the purpose tag of either ID
			return nil, 0, errUnknownKey
		case key == nil:
			return nil, 0, errClear
		case talker == nil:
			return nil, 0, errUnnamed
		default:
			userKeyID = key.UserKeyID(*talker)
		}
	}
	if known := k.others.get(mkiOf(key, userKeyID)); known != nil && known.key == key {
		return known, mkiSize, nil
	}
	return k.derive(key, userKeyID), mkiSize, nil
}

// accept follows authentication, so that a forgery leaves nothing behind.
func (k *keyring[C]) accept(from *sender[C], ssrc, lane uint32, index uint64) error {
	if from != k.latest {
		if k.others.get(from.mki) != from {
			k.others.put(from.mki, from)
		}
		k.latest = from
	}
	if !k.member.admit(stream{from.mki, ssrc, lane}, index) {
		return ErrReplayed
	}
	return nil
}

// voiceCipher is a media.Cipher for RTP (TS 33.180 7.5.1).
type voiceCipher struct{ keyring[Voice] }

func (c *voiceCipher) Protect(packet []byte) ([]byte, error) {
	ssrc, marker := binary.BigEndian.Uint32(packet[8:]), packet[1]&0x80 != 0
	if err := c.chooseKey(!marker); err != nil {
		return nil, err
	}
	index, err := c.member.voiceIndex(ssrc)
	if err != nil {
		return nil, err
	}
	c.member.admit(stream{c.own.mki, ssrc, uint32(index / laneSize)}, index) // should it come back
	return c.own.cipher.Seal(packet, index, c.ownMKI[:]), nil
}

func (c *voiceCipher) Unprotect(dst, datagram []byte) ([]byte, error) {
	from, mkiSize, err := c.identify(datagram[:max(0, len(datagram)-IndexSize)])
	if err != nil {
		return nil, err
	}
	packet, index, ok := from.cipher.Open(dst, datagram, mkiSize)
	if !ok {
		return nil, errForged
	}
	return packet, c.accept(from, binary.BigEndian.Uint32(datagram[8:]), uint32(index/laneSize), index)
}

// controlCipher is a media.Cipher for the sidelink's floor control and RTCP (TS 33.179 7.6.1).
type controlCipher struct{ keyring[Control] }

func (c *controlCipher) Protect(packet []byte) ([]byte, error) {
	ssrc := binary.BigEndian.Uint32(packet[4:])
	if err := c.chooseKey(false); err != nil {
		return nil, err
	}
	index, err := c.member.controlIndex(ssrc)
	if err != nil {
		return nil, err
	}
	c.member.admit(stream{c.own.mki, ssrc, controlLane}, index)
	return c.own.cipher.Seal(make([]byte, 0, len(packet)+TagSize+IndexSize+longMKI), packet, uint32(index), c.ownMKI[:]), nil
}

func (c *controlCipher) Unprotect(dst, datagram []byte) ([]byte, error) {
	from, mkiSize, err := c.identify(datagram)
	if err != nil {
		return nil, err
	}
	packet, index, ok := from.cipher.Open(dst, datagram, mkiSize)
	if !ok {
		return nil, errForged
	}
	return packet, c.accept(from, binary.BigEndian.Uint32(datagram[4:]), controlLane, uint64(index))
}
