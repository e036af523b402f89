// Package floorserver is the lab's floor control server for one call (TS 24.380
// clauses 6.3.4 and 6.3.5), with queueing and pre-emption. It does no I/O.
package floorserver

import (
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

// MaxQueue bounds the requests that wait for the floor.
const MaxQueue = 32

// drain is how long voice is still relayed after its burst ends. It uses another
// port than the Floor Release, which can overtake it.
const drain = 200 * time.Millisecond

// Config describes the call.
type Config struct {
	Broadcast bool
	// TalkLimit is T2 and HangTime is T4.
	TalkLimit, HangTime time.Duration
}

// Member is one floor participant.
type Member struct {
	User ptt.UserID
	// Alias is the functional alias of the member's latest request, if any.
	Alias ptt.AliasID
	// SSRC is the one that the member is told to use for its RTP.
	SSRC uint32
	// Queueing and MaxPriority are as negotiated in SDP.
	Queueing    bool
	MaxPriority uint8
	ReceiveOnly bool
	// Urgency is the call priority that this member itself asked for. It counts
	// before any floor priority.
	Urgency ptt.Priority

	present bool
	// mutedUntil paces the Floor Revokes that answer voice sent without the floor.
	mutedUntil time.Time
}

// Send is a message for one member. Its header SSRC is the caller's to fill in.
type Send struct {
	To      *Member
	Message mbcp.Message
}

type request struct {
	member   *Member
	priority uint8
}

type input struct {
	now time.Time
	request
}

// Server arbitrates the floor. The slices that it returns are valid until its
// next call, and a grant is always ahead of the news of it.
type Server struct {
	// Priority is the call's, for the Floor Indicator.
	Priority ptt.Priority

	config  Config
	run     fsm.Runner[*Server, input]
	timers  fsm.Timers
	members []*Member
	queue   []request
	talker  request
	// last may still be heard until lastUntil.
	last      *Member
	lastUntil time.Time
	sequence  mbcp.SequenceNumber
	sends     int // C7 or C20
	revoked   uint16

	out               []Send
	relayed, inactive bool
}

// New returns a server that holds requests until Open.
func New(config Config) *Server { return &Server{config: config, run: table.Start(nil)} }

// State returns the state by its name in the standard.
func (s *Server) State() fsm.State { return s.run.State() }

// Talker returns who has the floor, or nil.
func (s *Server) Talker() *Member { return s.talker.member }

// Deadline returns when Expire is next due, or the zero time.
func (s *Server) Deadline() time.Time { return s.timers.Next() }

// Inactive reports whether T4 has run out, so that the call should end.
func (s *Server) Inactive() bool { return s.inactive }

// Expect counts a member who has yet to answer, so that a talker is not alone.
func (s *Server) Expect(m *Member) { s.members = append(s.members, m) }

// Open starts arbitration.
func (s *Server) Open(now time.Time) []Send { return s.begin().fire(onOpen, input{now: now}) }

// Join tells an expected member how the floor stands, after any implicit request.
func (s *Server) Join(now time.Time, m *Member, implicitRequest bool) []Send {
	m.present = true
	in := input{now, request{m, m.MaxPriority}}
	s.begin()
	if implicitRequest {
		s.fire(onRequest, in)
	}
	// A Floor Taken would end the wait of a member who cannot be told that it is queued.
	if s.talker.member != m && (m.Queueing || s.position(m) < 0) {
		s.fire(onJoin, in)
	}
	return s.out
}

// Request is the implicit request of a member who is already in the call.
func (s *Server) Request(now time.Time, m *Member) []Send {
	return s.begin().fire(onRequest, input{now, request{m, m.MaxPriority}})
}

// Leave forgets a member.
func (s *Server) Leave(now time.Time, m *Member) []Send {
	s.members = slices.DeleteFunc(s.members, func(other *Member) bool { return other == m })
	s.dequeue(m)
	return s.begin().fire(onLeave, input{now, request{member: m}})
}

// Receive takes a floor message from a member who has joined.
func (s *Server) Receive(now time.Time, m *Member, message mbcp.Message) []Send {
	s.begin()
	in := input{now, request{member: m}}
	switch message.Type {
	case mbcp.FloorRequest:
		wanted, _ := mbcp.Get[mbcp.FloorPriority](message)
		in.priority = min(uint8(wanted), m.MaxPriority)
		s.fire(onRequest, in)
	case mbcp.FloorRelease:
		if message.AckRequired {
			s.send(m, mbcp.FloorAck, mbcp.SourceControllingFunction, mbcp.MessageType(mbcp.FloorRelease))
		}
		s.fire(onRelease, in)
	case mbcp.FloorQueuePositionRequest:
		s.fire(onPosition, in)
	}
	return s.out
}

// Media takes note of a member's voice packet, and says whether to relay it.
func (s *Server) Media(now time.Time, m *Member) (sends []Send, relay bool) {
	s.relayed = false
	sends = s.begin().fire(onMedia, input{now, request{member: m}})
	return sends, s.relayed
}

// Expire runs the timers that are due.
func (s *Server) Expire(now time.Time) []Send {
	s.begin()
	for timer, ok := s.timers.Expired(now); ok; timer, ok = s.timers.Expired(now) {
		s.fire(timer.Expiry(), input{now: now})
	}
	return s.out
}

func (s *Server) begin() *Server {
	s.out = s.out[:0]
	return s
}

func (s *Server) fire(on fsm.Input, in input) []Send {
	s.run.Fire(s, on, in)
	return s.out
}
