package lab

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/media"
)

// A client behind a NAT cannot put its outside ports in SDP. Without ICE, the server
// learns them from what the client sends (RFC 7362). A real one gives each session
// ports of its own. Ours are shared, so the sender's address must be the one in its SDP
// or of its SIP, and its SSRC tells the sessions at one address apart.

// latching is what a session needs for that.
type latching struct {
	// addresses are its keys in Server.latchable, and empty while it has ICE.
	addresses []netip.Addr
	ssrc      *media.SSRC
	// proven is set once the client has been heard from a stream's peer.
	proven [streams]bool
}

// expect has a session latch, unless theirs is nil or ICE was agreed.
func (s *Server) expect(session *session, theirs *sessiondesc.Description) {
	for _, address := range session.addresses {
		if s.latchable[address] = without(s.latchable[address], session); len(s.latchable[address]) == 0 {
			delete(s.latchable, address)
		}
	}
	session.addresses = nil
	if theirs == nil || theirs.Audio.ICE.Ufrag != "" && session.ours.Audio.ICE.Ufrag != "" {
		return
	}
	s.latches.Store(true)
	session.addresses, session.ssrc = []netip.Addr{theirs.Audio.Addr.Addr()}, theirs.Control.Floor.FloorSSRC
	if hop, err := netip.ParseAddr(session.user.hop.Host); err == nil && hop != session.addresses[0] {
		session.addresses = append(session.addresses, hop)
	}
	for _, address := range session.addresses {
		s.latchable[address] = append(s.latchable[address], session)
	}
}

// latch gives the source of an RTP or RTCP packet to the newest session whose SDP named its
// SSRC. A source that is nobody's goes to the one session that still lacks any.
func (s *Server) latch(kind stream, packet []byte, from netip.AddrPort) {
	at := 4
	if kind == voice {
		at = 8
	}
	if !s.latches.Load() || len(packet) < at+4 || packet[0]>>6 != 2 {
		return
	}
	ssrc := media.SSRC(binary.BigEndian.Uint32(packet[at:]))
	s.loop.Do(func(time.Time) {
		var named, lacking []*session
		for _, session := range slices.Backward(s.latchable[from.Addr()]) {
			if session.ssrc != nil && *session.ssrc == ssrc || session.askedSSRC == ssrc {
				named = append(named, session)
			} else if !session.proven[kind] && s.sources[kind][from] == nil {
				lacking = append(lacking, session)
			}
		}
		if owner := s.sources[kind][from]; len(named) == 0 && owner != nil && owner.addresses != nil {
			owner.proven[kind] = true
		}
		if len(named) == 0 && len(lacking) == 1 {
			named = lacking
		}
		if len(named) > 0 && s.reaches(named[0].user.id) {
			s.setPeer(named[0], kind, from)
			named[0].proven[kind] = true
		}
	})
}

// takenByAnother reports that another user has been heard from an address. Behind one
// NAT, a port in one client's SDP may be the outside port of another.
func (s *Server) takenByAnother(u *user, kind stream, address netip.AddrPort) bool {
	owner := s.sources[kind][address]
	return owner != nil && owner.user != u && owner.proven[kind]
}
