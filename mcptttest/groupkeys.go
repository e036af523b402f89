package mcptttest

import (
	"errors"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/lab"
)

// GroupKeySigner is the site's group server, for mcptt.SecurityConfig.GroupKeySigners.
const GroupKeySigner mcptt.UserID = "sip:gms@" + domain

// KeyChange describes a group's next key.
type KeyChange struct {
	// After is how long from now it comes into use, and Lifetime for how long; 0 is for
	// good. Both end on a whole second.
	After, Lifetime time.Duration
	// Without names those who do not get it.
	Without []string
}

// GroupKeys returns a member's key document, for Client.ImportKeys. It has the key in use,
// those to come, and those that the member was given before. A group's first key is made
// at first use.
func (s *Site) GroupKeys(group mcptt.GroupID, member mcptt.UserID) []byte {
	s.t.Helper()
	messages, err := s.groupServer().Messages(group, member, GroupKeySigner, time.Now())
	s.must("group keys", err)
	return gmk.MarshalDocument(group, messages)
}

// RotateGroupKey makes a group's next key, and has the Server tell the subscribers.
func (s *Site) RotateGroupKey(group mcptt.GroupID, change KeyChange) {
	s.t.Helper()
	next := gms.Change{After: change.After, Lifetime: change.Lifetime}
	for _, name := range change.Without {
		next.Without = append(next.Without, mcptt.UserID("sip:"+name+"@"+domain))
	}
	s.groupServer().Rotate(group, next, time.Now())
	s.Server.ifAlive((*lab.Server).ReviewKeys)
}

// RevokeGroupKey revokes a group's newest key, and has the Server tell the subscribers.
func (s *Site) RevokeGroupKey(group mcptt.GroupID) {
	s.t.Helper()
	if !s.groupServer().Revoke(group, time.Now()) {
		s.must(string(group), errors.New("it has no key to revoke"))
	}
	s.Server.ifAlive((*lab.Server).ReviewKeys)
}

func (s *Site) groupServer() *gms.Server {
	s.t.Helper()
	server, err := s.groupKeys()
	s.must("the lab KMS", err)
	return server
}
