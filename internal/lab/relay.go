package lab

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pion/stun/v3"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/media"
)

// stream is one of the three UDP ports. Every session shares them, and is known
// by the address that it sends from.
type stream uint8

const (
	voice stream = iota
	reports
	control
	streams
)

const (
	maxDatagram   = 4096
	rtpHeaderSize = 12
	rtpMarker     = 0x80
)

func (s *Server) openMedia() (err error) {
	for kind := range streams {
		port := portAfter(s.config.MediaPort, uint16(kind))
		s.sources[kind] = map[netip.AddrPort]*session{}
		if s.sockets[kind], err = s.config.Network.ListenUDP(netip.AddrPortFrom(s.Addr().Addr(), port)); err != nil {
			return err
		}
		sipua.MakeRoom(s.sockets[kind])
	}
	return nil
}

func (s *Server) port(kind stream) uint16 {
	return s.sockets[kind].LocalAddr().(*net.UDPAddr).AddrPort().Port()
}

// setPeer gives an address to a session. The newest claim wins, since a call
// that replaces a session inherits its ports.
func (s *Server) setPeer(session *session, kind stream, address netip.AddrPort) {
	if old := session.peer[kind]; s.sources[kind][old] == session {
		delete(s.sources[kind], old)
	}
	if session.peer[kind], session.proven[kind] = address, false; address.IsValid() {
		s.sources[kind][address] = session
	}
}

func (s *Server) read(kind stream) {
	buffer := make([]byte, maxDatagram)
	var listeners []listener
	for {
		n, from, err := s.sockets[kind].ReadFromUDPAddrPort(buffer)
		packet := buffer[:n]
		s.latch(kind, packet, from)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil || n < rtpHeaderSize:
		case packet[0] < 4: // RFC 7983
			s.answerCheck(kind, packet, from)
		case kind == control:
			s.readControl(packet, from)
		case kind == reports:
			s.passReport(packet, from)
		case kind == voice && packet[0]>>6 == 2:
			listeners = s.relay(packet, from, listeners[:0])
		}
	}
}

// heard returns the session that sends from an address, if it is in coverage.
func (s *Server) heard(kind stream, from netip.AddrPort) *session {
	if session := s.sources[kind][from]; session != nil && s.reaches(session.user.id) {
		return session
	}
	return nil
}

func (s *Server) readControl(datagram []byte, from netip.AddrPort) {
	s.loop.Do(func(now time.Time) {
		session := s.heard(control, from)
		if session == nil {
			return
		}
		for datagram = s.openRTCP(now, session, datagram); len(datagram) > 0 && !session.ended; {
			message, rest, err := mbcp.Parse(datagram)
			if datagram = rest; err == nil {
				s.receiveControl(now, session, message)
			}
		}
	})
}

type listener struct {
	address     netip.AddrPort
	payloadType uint8
}

// relay sends a voice packet on, changing only its payload type. It returns
// listeners for reuse.
func (s *Server) relay(packet []byte, from netip.AddrPort, listeners []listener) []listener {
	s.loop.Do(func(now time.Time) {
		if session := s.heard(voice, from); session != nil && session.leg != nil && len(packet) > rtpHeaderSize {
			session.leg.noteSequence(packet)
			listeners = s.listenersOf(now, session.leg, packet[1]&^rtpMarker, listeners)
		}
	})
	for _, l := range listeners {
		packet[1] = packet[1]&rtpMarker | l.payloadType
		_, _ = s.sockets[voice].WriteToUDPAddrPort(packet, l.address) // a loss like any other
	}
	return listeners
}

func (s *Server) listenersOf(now time.Time, talker *leg, payloadType uint8, listeners []listener) []listener {
	c, formats := talker.call, talker.session.formats
	i := slices.IndexFunc(formats, func(f media.Format) bool { return f.PayloadType == payloadType })
	// Without floor control, voice can overtake the acknowledgement of the call.
	if i < 0 || talker.state != connected && (talker.state != connecting || c.floor != nil) {
		return listeners
	}
	if c.floor != nil {
		sends, relay := c.floor.Media(now, &talker.member)
		if s.arbitrate(now, c, sends); !relay {
			return listeners
		}
	}
	sameLayout := func(f media.Format) bool {
		return f.Codec == formats[i].Codec && f.OctetAligned == formats[i].OctetAligned
	}
	for _, l := range c.legs {
		if l == talker || l.state != connected && l.state != connecting || !s.reaches(l.user.id) {
			continue
		}
		if s.sendsSRTP(talker) {
			listeners = append(listeners, listener{l.session.peer[voice], payloadType})
		} else if j := slices.IndexFunc(l.session.formats, sameLayout); j >= 0 {
			listeners = append(listeners, listener{l.session.peer[voice], l.session.formats[j].PayloadType})
		}
	}
	return listeners
}

// answerCheck is an ICE-lite agent (RFC 8445 7.3): it answers Binding requests,
// and moves a stream to the address that the client nominates.
func (s *Server) answerCheck(kind stream, packet []byte, from netip.AddrPort) {
	check := &stun.Message{Raw: packet}
	var username stun.Username
	if check.Decode() != nil || check.Type != stun.BindingRequest || username.GetFrom(check) != nil {
		return
	}
	ufrag, _, _ := strings.Cut(username.String(), ":")
	var integrity stun.MessageIntegrity
	var session *session
	s.loop.Do(func(time.Time) {
		if session = s.sessions[ufrag]; session != nil && s.reaches(session.user.id) {
			integrity = stun.NewShortTermIntegrity(session.icePassword)
		}
	})
	if integrity == nil || integrity.Check(check) != nil {
		return
	}
	if check.Contains(stun.AttrUseCandidate) {
		s.loop.Do(func(time.Time) {
			if !session.ended {
				s.setPeer(session, kind, from)
				session.proven[kind] = true
			}
		})
	}
	mapped := &stun.XORMappedAddress{IP: from.Addr().AsSlice(), Port: int(from.Port())}
	if response, err := stun.Build(check, stun.BindingSuccess, mapped, integrity, stun.Fingerprint); err == nil {
		_, _ = s.sockets[kind].WriteToUDPAddrPort(response.Raw, from) // the client asks again
	}
}
