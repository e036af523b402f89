package lab

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/pion/rtcp"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/ptt"
)

// reportInterval is far below the 5 s of RFC 3550 6.2, but only the talker is sent
// reports, and they tell it within a second that its packets are not arriving.
const reportInterval = 200 * time.Millisecond

// reportTo sends the talker a reception report, and comes back while it has the floor.
// In a protected call the server has no key for one.
func (s *Server) reportTo(now time.Time, l *leg) {
	c := l.call
	if l.state == gone || c.floor == nil || c.floor.Talker() != &l.member || c.keyMessage != nil {
		return
	}
	l.reportTimer.Set(now.Add(reportInterval))
	packet, err := rtcp.Marshal([]rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: uint32(s.ssrc), Reports: []rtcp.ReceptionReport{{SSRC: l.member.SSRC, LastSequenceNumber: l.highest}}},
		rtcp.NewCNAMESourceDescription(uint32(s.ssrc), "lab"),
	})
	if err == nil {
		s.sendRTCP(l.session, reports, packet)
	}
}

// noteSequence extends a packet's sequence number (RFC 3550 A.1).
func (l *leg) noteSequence(packet []byte) {
	sequence := binary.BigEndian.Uint16(packet[2:])
	if step := int16(sequence - uint16(l.highest)); l.highest == 0 {
		l.highest = uint32(sequence)
	} else if step > 0 {
		l.highest += uint32(step)
	}
}

// passReport hands RTCP from one end of a private call to the other.
func (s *Server) passReport(datagram []byte, from netip.AddrPort) {
	s.loop.Do(func(now time.Time) {
		session := s.heard(reports, from)
		if session == nil || session.leg == nil || session.leg.call.kind != ptt.KindPrivate {
			return
		}
		c, packet := session.leg.call, s.openRTCP(now, session, datagram)
		for _, l := range c.legs {
			switch {
			case packet == nil || l == session.leg || l.state != connected:
			case c.keyMessage == nil || csk.IsProtected(datagram):
				s.sendRTCP(l.session, reports, packet)
			case s.reaches(l.user.id): // it is under the call's own key
				_, _ = s.sockets[reports].WriteToUDPAddrPort(packet, l.session.peer[reports]) // a loss like any other
			}
		}
	})
}
