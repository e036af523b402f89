package alias

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/fsm/fsmtest"
	"github.com/mcptt-go/mcptt/ptt"
)

func TestMain(m *testing.M) { fsmtest.Main(m, &table.Chart) }

type host struct{ notices []ptt.NoticeKind }

func (*host) Changed()                              {}
func (*host) Trace(*fsm.Transition)                 {}
func (h *host) Notice(kind ptt.NoticeKind, _ error) { h.notices = append(h.notices, kind) }

// play takes steps such as "+a", and returns the aliases, the notices and the last Ask.
// The server lists "a" as activated and "a?" as take-over-possible.
func play(steps string) string {
	h, asked, now := &host{}, "", time.Time{}
	s := New(h)
	for step := range strings.SplitSeq(steps, "; ") {
		words := strings.Fields(step)
		var grants []core.AliasGrant
		for _, word := range words[1:] {
			id, offer := strings.CutSuffix(word, "?")
			grants = append(grants, core.AliasGrant{ID: ptt.AliasID(id), State: map[bool]ptt.AliasState{false: ptt.AliasActive, true: ptt.AliasTakeOverPossible}[offer]})
		}
		switch verb := words[0]; verb {
		case "ask":
			asked = fmt.Sprint(s.Ask())
		case "answer", "stale":
			s.Told(grants, verb == "answer")
		case "refuse":
			s.Refused(grants, errors.New("403"))
		case "silence":
			s.Unconfirmed()
		case "outage":
			s.Suspended()
		case "restart":
			s.Restore(s.Stored())
		case "forbid":
			s.Restrict(now, func(ptt.AliasID) error { return ptt.ErrNotPermitted })
		default:
			if id := ptt.AliasID(verb[1:]); verb[0] == '-' {
				s.Deactivate(now, id)
			} else {
				_ = s.Activate(now, id, verb[0] == '!')
			}
		}
	}
	var shown []string
	for _, a := range s.List() {
		shown = append(shown, fmt.Sprint(a.ID, ":", a.State, map[bool]string{true: "*"}[a.Presented]))
	}
	return fmt.Sprint(shown, " ", h.notices, " ", asked)
}

const (
	held  = "+a; ask; answer a; "
	offer = "!a; ask; answer a?; "
)

func TestStories(t *testing.T) {
	for steps, want := range map[string]string{
		"+a; ask; stale":                        "[a:activating] [] [a] false",
		"+a; ask; answer":                       "[a:refused] [alias-refused] [a] false",
		"+a; ask; answer a?":                    "[a:take-over-possible] [alias-refused] [a] false",
		"+a; ask; +b; answer a":                 "[a:active* b:activating] [] [a] false",
		"+a; +b; ask; answer a b":               "[a:active b:active*] [] [a b] false",
		"+a; +b; ask; answer a b; +a":           "[b:active a:active*] [] [a b] false",
		"+a; ask; answer a z":                   "[z:active a:active*] [] [a] false",
		"+a; ask; silence; silence; answer a":   "[a:active*] [warning] [a] false",
		held + "stale; outage; restart; ask":    "[] [alias-lost] [] false",
		held + "stale a?":                       "[a:lost] [alias-lost] [a] false",
		held + "outage; stale; ask; answer a":   "[a:active*] [] [a] false",
		held + "restart; ask; answer a?; ask":   "[a:lost] [alias-lost] [] false",
		held + "-a; ask; stale a; answer":       "[] [] [] false",
		held + "-a; restart; stale a":           "[a:deactivating] [] [a] false",
		held + "-a; ask; refuse a":              "[a:active*] [alias-refused] [] false",
		held + "-a; ask; +a; stale a; answer":   "[a:activating] [] [] false",
		held + "+b; ask; refuse a":              "[a:active* b:refused] [alias-refused] [a b] false",
		held + "forbid; ask; answer":            "[] [alias-lost] [] false",
		"!a; ask; answer a":                     "[a:active*] [] [a] false",
		offer + "ask; answer a":                 "[a:active*] [] [a] true",
		offer + "+b; ask":                       "[a:activating b:activating] [] [a] true",
		offer + "+b; ask; answer a; ask":        "[a:active* b:activating] [] [a b] false",
		offer + "ask; answer a?":                "[a:take-over-possible] [alias-refused] [a] true",
		offer + "ask; outage; ask":              "[a:activating] [] [a] false",
		offer + "ask; silence; ask":             "[a:activating] [warning] [a] false",
		"!a; restart; ask; answer a?; ask":      "[a:lost] [alias-lost] [] false",
		"+a; +b; ask; refuse; ask; refuse; ask": "[a:refused b:activating] [alias-refused] [b] false",
	} {
		if got := play(steps); got != want {
			t.Errorf("%s:\n got %s\nwant %s", steps, got, want)
		}
	}
}

// From every state and after any two more steps, only the user's own take-over is sent as one.
func TestNothingIsSnatched(t *testing.T) {
	starts := []string{
		"+a; ", "!a; ", offer, held, held + "outage; ", held + "-a; ", held + "stale; ", "+a; ask; answer; ", "+a; ask; answer a?; ", "",
	}
	steps := []string{"+a", "!a", "-a", "forbid", "outage", "restart", "silence", "ask; answer", "ask; answer a", "ask; answer a?"}
	for _, start := range starts {
		for _, first := range steps {
			for _, second := range steps {
				story := start + first + "; " + second + "; ask"
				_, since, _ := strings.Cut(story[max(strings.LastIndex(story, "!a"), 0):], "!a")
				meant := since != "" && !slices.ContainsFunc([]string{"-a", "forbid", "outage", "restart", "silence"}, func(step string) bool { return strings.Contains(since, step) })
				if got := play(story); strings.HasSuffix(got, "true") && !meant {
					t.Errorf("%s: %s", story, got)
				}
			}
		}
	}
}

func TestLimit(t *testing.T) {
	s := New(&host{})
	for i := range Max + 1 {
		if err := s.Activate(time.Time{}, ptt.AliasID(fmt.Sprint(i)), false); errors.Is(err, ptt.ErrLimit) != (i == Max) {
			t.Fatalf("alias %d: %v", i, err)
		}
	}
	s.Ask()
	s.Told(nil, true)
	if err := s.Activate(time.Time{}, "another", false); err != nil || len(s.List()) != Max {
		t.Errorf("beside %d refused ones: %v", len(s.List()), err)
	}
}
