package lab

import (
	"bytes"
	"log/slog"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/internal/lab/system"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// This file is the group server's side of a subscription to a key document (TS 24.481 6.3.13).

// keyedGroup returns the group whose keys a SUBSCRIBE asks for, or "".
func (s *Server) keyedGroup(r *request) ptt.GroupID {
	if f := s.followersByTag[sipua.ToTag(r.Request)]; f != nil {
		return f.keysOf
	}
	if list := r.body.List; s.config.GroupKeys != nil && list != nil && len(list.Entries) == 1 {
		if group, ok := gmk.SelectedGroup(string(list.Entries[0].Target)); ok {
			return group
		}
	}
	return ""
}

// takeKeyInterest admits a member by token or, without a system, any user in service.
func (s *Server) takeKeyInterest(now time.Time, f *follower, u *user, r *request) (refusal reply, ok bool) {
	access := f.access
	switch {
	case s.config.System != nil:
		if access, refusal, ok = s.followerAccess(now, f, r); !ok {
			return refusal, false
		}
	case u == nil || !u.authorised():
		return s.warn(404, warnUnknownUser), false
	case !validID(f.keysOf):
		return s.warn(404, warnUnknownGroup), false
	default:
		access.User = u.id
	}
	if !s.mayHaveKeys(access.User, f.keysOf) {
		return reply{Response: sipua.Response{Status: 403, Reason: "Not A Member Of Such A Protected Group"}}, false
	}
	f.access = access
	return reply{}, true
}

func (s *Server) mayHaveKeys(member ptt.UserID, group ptt.GroupID) bool {
	if s.config.System == nil {
		return true
	}
	d := s.config.System.Directory()
	return d.User(member).In(group) && d.Protects(group) && !s.config.System.RefusesSubscriptions()
}

// sendKeys sends a NOTIFY if the member's keys are news. They are sealed off the loop.
func (s *Server) sendKeys(now time.Time, f *follower) {
	member := f.access.User
	switch {
	case s.closed:
		return
	case !f.until.After(now):
		s.unfollow(f)
		s.notifyFollower(f, "terminated;reason=timeout", nil)
		return
	case !s.mayHaveKeys(member, f.keysOf):
		s.unfollow(f)
		s.notifyFollower(f, "terminated;reason=rejected", nil)
		return
	}
	f.sending, f.stale = true, false
	s.running.Go(func() {
		notice, err := s.keyNotice(member, f.keysOf)
		s.loop.Do(func(now time.Time) {
			switch f.sending = false; {
			case err != nil:
				s.log(slog.LevelError, "no group keys", "for", member, "why", err)
				s.unfollow(f)
				s.notifyFollower(f, "terminated;reason=noresource", nil)
			case f.stale:
				s.sendNews(now, f)
			case f.told == nil || !bytes.Equal(notice, f.keysTold):
				f.told, f.keysTold = map[string]string{}, notice
				s.notifyFollower(f, f.activeState(now), notice)
			}
		})
	})
}

func (s *Server) keyNotice(member ptt.UserID, group ptt.GroupID) ([]byte, error) {
	domain, root := roster.DefaultDomain, "https://"+roster.GMSName+"."+roster.DefaultDomain
	if s.config.System != nil {
		d := s.config.System.Directory()
		domain, root = d.Domain, d.Root(system.GMS)
	}
	keys, err := s.config.GroupKeys()
	if err != nil {
		return nil, err
	}
	messages, err := keys.Messages(group, member, ptt.UserID("sip:"+roster.GMSName+"@"+domain), time.Now())
	return gmk.MarshalNotice(root+"/", group, messages), err
}

// conformKeys makes the keys of the protected groups what the roster calls for. It is not
// called on the loop.
func (s *Server) conformKeys() {
	if s.config.System == nil || s.config.GroupKeys == nil {
		return
	}
	d := s.config.System.Directory()
	for _, g := range d.Groups {
		if !g.Protect {
			continue
		}
		order := gms.Order{Number: d.GroupKeys[g.ID].Number, Revoked: d.GroupKeys[g.ID].Revoked}
		for _, name := range g.Members {
			order.Members = append(order.Members, ptt.UserID("sip:"+name+"@"+d.Domain))
		}
		keys, err := s.config.GroupKeys()
		if err == nil {
			err = keys.Conform(g.ID, order, time.Now())
		}
		if err != nil {
			s.config.Log.Error("a group's keys cannot be stored", "group", g.ID, "why", err)
		}
	}
}

// ReviewKeys tells the subscribers of a change that was made to Config.GroupKeys.
func (s *Server) ReviewKeys() {
	s.loop.Do(func(now time.Time) {
		for _, f := range s.followersByTag {
			if f.keysOf != "" {
				s.sendNews(now, f)
			}
		}
	})
}
