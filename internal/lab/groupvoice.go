package lab

import (
	"hash/crc32"
	"math/rand/v2"

	"github.com/mcptt-go/mcptt/ptt"
)

// protectsVoice reports whether the server knows a call to be under a group key.
func (s *Server) protectsVoice(o order) bool {
	switch {
	case o.info.Kind() == ptt.KindPrivate:
		return false
	case s.config.System != nil:
		return s.config.System.Directory().Protects(ptt.GroupID(o.target))
	default:
		return o.offersSRTP
	}
}

// sendsSRTP reports whether a talker's packets must go on as they are, since SRTP
// authenticates the payload type too. With no system, only the talker's SDP can say.
func (s *Server) sendsSRTP(talker *leg) bool {
	c, agreed := talker.call, talker.session.ours
	return c.keyMessage != nil || c.groupKeyed || s.config.System == nil && c.group != nil && agreed != nil && agreed.Audio.Secure
}

// ssrcFor returns the SSRC that Floor Granted will assign to a user in one call.
func (s *Server) ssrcFor(u *user) uint32 {
	if s.config.ReuseSSRCs {
		return crc32.ChecksumIEEE([]byte(u.id))
	}
	return rand.Uint32()
}
