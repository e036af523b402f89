package lab

import (
	"log/slog"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
)

// The server protects all RTCP to a client whose key it holds (TS 24.380 clause 13). It
// reads either form, unless Config.Protect is set.

// sendRTCP sends a control message or a report.
func (s *Server) sendRTCP(session *session, kind stream, packet []byte) {
	if !s.reaches(session.user.id) {
		return
	}
	var err error
	if k := s.keys.of(session.user.identity); k != nil && k.Current() != nil {
		packet, err = k.Protect(nil, packet)
	} else if s.config.Protect {
		return
	}
	if err == nil {
		_, _ = s.sockets[kind].WriteToUDPAddrPort(packet, session.peer[kind]) // a loss like any other
	}
}

// openRTCP returns what a session's datagram holds, or nil.
func (s *Server) openRTCP(now time.Time, session *session, datagram []byte) []byte {
	if !csk.IsProtected(datagram) && !s.config.Protect {
		return datagram
	}
	k := s.keys.of(session.user.identity)
	if k == nil {
		return nil
	}
	packet, err := k.Unprotect(nil, datagram)
	if k.Worn() && now.Sub(k.renewedAt) > csk.Grace {
		k.renewedAt = now
		s.download(session.user, func(err error) {
			if err != nil {
				s.log(slog.LevelWarn, "a worn key could not be replaced", "why", err)
			}
		})
	}
	if err != nil || len(packet) < rtpHeaderSize { // an opener
		return nil
	}
	return packet
}
