package sim

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/offnet/monp"
)

// medium is the radio channel. It decides each packet's fate at each receiver
// independently.
type medium struct {
	loss, duplicate float64
	delay           span
	rules           []rule
}

// rule drops or holds back chosen packets.
type rule struct {
	from, to []int
	// message is a name in lower case, or empty for any.
	message string
	left    int
	// hold is the added delay, or 0 to drop.
	hold time.Duration
}

// fate is what became of a packet at one device.
type fate uint8

const (
	notForIt fate = iota
	lost
	reached
)

// transmit sends a packet on its way, and returns its fates if they are traced.
func (w *world) transmit(from *node, p packet) []fate {
	var fates []fate
	if w.tracing() {
		fates = make([]fate, len(w.nodes))
	}
	rules := w.matchingRules(from, p)
	multicast := p.To.Addr().IsMulticast()
	var batch *event
	for _, to := range w.nodes {
		if to == from || (!multicast && to.address != p.To.Addr()) {
			continue
		}
		hold, arrives := applyRules(rules, to)
		arrives = arrives && to.side == from.side && !w.chance(w.medium.loss)
		if fates != nil {
			fates[to.index] = lost
		}
		if !arrives {
			continue
		}
		if fates != nil {
			fates[to.index] = reached
		}
		batch = w.deliver(batch, to, p, hold)
		if w.chance(w.medium.duplicate) {
			batch = w.deliver(batch, to, p, hold)
		}
	}
	return fates
}

// deliver adds to the batch if that arrives at the same time, so that a packet
// with a fixed delay is one event for all its receivers.
func (w *world) deliver(batch *event, to *node, p packet, hold time.Duration) *event {
	at := w.now + hold + w.medium.delay.draw(w.rand)
	if batch == nil || batch.at != at {
		batch = w.schedule(at, arrival, nil)
		batch.packet = p
	}
	batch.receivers = append(batch.receivers, to)
	return batch
}

func (w *world) chance(p float64) bool { return p > 0 && w.rand.Float64() < p }

func (w *world) matchingRules(from *node, p packet) []rule {
	var matching []rule
	for i := range w.medium.rules {
		r := &w.medium.rules[i]
		if r.left > 0 && slices.Contains(r.from, from.index) && (r.message == "" || strings.EqualFold(r.message, p.name())) {
			r.left--
			matching = append(matching, *r)
		}
	}
	return matching
}

func applyRules(rules []rule, to *node) (hold time.Duration, arrives bool) {
	for _, r := range rules {
		if r.to == nil || slices.Contains(r.to, to.index) {
			return r.hold, r.hold > 0
		}
	}
	return 0, true
}

func (s *Scenario) parseLoss(l *line) {
	share := l.share()
	s.addEvent(l, func(w *world) { w.medium.loss = share })
}

func (s *Scenario) parseDuplicate(l *line) {
	share := l.share()
	s.addEvent(l, func(w *world) { w.medium.duplicate = share })
}

func (s *Scenario) parseDelay(l *line) {
	delay := l.span()
	if delay.least < 100*time.Microsecond || delay.most > time.Minute {
		l.fail("a delay is between 0.1ms and 1m")
	}
	s.addEvent(l, func(w *world) { w.medium.delay = delay })
}

// parseSplit puts the devices that are not named on a side of their own.
func (s *Scenario) parseSplit(l *line) {
	sides := make([]int, len(s.devices))
	for side := 1; l.err == nil; {
		for _, i := range s.who(l) {
			if sides[i] != 0 {
				l.fail("%s is named twice", s.devices[i].name)
			}
			sides[i] = side
		}
		if len(l.words) == 0 {
			break
		}
		if l.take("|") {
			side++
		}
	}
	s.addEvent(l, func(w *world) {
		for i, n := range w.nodes {
			n.side = sides[i]
		}
	})
}

func (s *Scenario) parseHeal(l *line) {
	s.addEvent(l, func(w *world) {
		w.medium.rules = nil
		for _, n := range w.nodes {
			n.side = 0
		}
	})
}

func (s *Scenario) parseDrop(l *line) { s.parseRule(l, 0) }
func (s *Scenario) parseHold(l *line) { s.parseRule(l, l.duration(time.Millisecond, maxDuration)) }

// parseRule reads "WHO [to WHO] [MESSAGE] [times N]".
func (s *Scenario) parseRule(l *line, hold time.Duration) {
	r := rule{from: s.who(l), left: math.MaxInt, hold: hold}
	if l.take("to") {
		r.to = s.who(l)
	}
	if r.message = l.rest("times"); r.message != "" && !isMessageName(r.message) {
		l.fail(`there is no message %q; name one as the ladder does, such as "GROUP CALL PROBE", "Floor Taken" or "voice"`, r.message)
	}
	if l.take("times") {
		r.left = l.count(1, math.MaxInt32)
	}
	s.addEvent(l, func(w *world) { w.medium.rules = append(w.medium.rules, r) })
}

func isMessageName(name string) bool {
	for t := range uint8(32) {
		for _, known := range []fmt.Stringer{monp.Type(t), mbcp.Type(t)} {
			if strings.EqualFold(name, known.String()) {
				return true
			}
		}
	}
	return name == voice
}
