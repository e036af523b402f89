package sim

import (
	"fmt"
	"strings"
	"time"
)

// defaultPatience is how long "until" waits.
const defaultPatience = time.Minute

// measure is one figure that each run yields.
type measure struct {
	line int
	name string
	// count is set for a number of packets; the others are seconds.
	count bool
}

// watch is what a run checks and measures as it goes.
type watch struct {
	invariants []condition
	gauges     []gauge
	fault      error

	// packets counts signalling messages, and sentAt holds the times of the last few.
	packets int
	sentAt  [calmPackets]time.Duration

	raised, cancelled []decision
}

// gauge takes one sample, from its line to the end of the run.
type gauge struct {
	// update, if set, is called after every change.
	update func()
	// read fails for a condition that does not hold in the end.
	read func() (float64, error)
}

func (w *world) countPacket() {
	w.sentAt[w.packets%calmPackets] = w.now
	w.packets++
}

func (w *world) observe() error {
	w.changed = false
	for _, g := range w.gauges {
		if g.update != nil {
			g.update()
		}
	}
	for _, invariant := range w.invariants {
		if err := invariant(w); err != nil {
			return err
		}
	}
	return w.fault
}

func (w *world) samples() ([]float64, error) {
	samples := make([]float64, len(w.gauges))
	for i, g := range w.gauges {
		var err error
		if samples[i], err = g.read(); err != nil {
			m := w.scenario.measures[i]
			return nil, w.scenario.errorAt(m.line, fmt.Errorf("%q does not hold as the run ends: %w", m.name, err))
		}
	}
	return samples, nil
}

func (s *Scenario) parseExpect(l *line) {
	text, holds := strings.Join(l.words, " "), s.condition(l)
	s.add(l, func(w *world) error {
		if err := holds(w); err != nil {
			return fmt.Errorf("expected %q, but %w", text, err)
		}
		return nil
	})
}

func (s *Scenario) parseAlways(l *line) {
	text, holds := strings.Join(l.words, " "), s.condition(l)
	s.add(l, func(w *world) error {
		w.invariants = append(w.invariants, func(w *world) error {
			if err := holds(w); err != nil {
				return fmt.Errorf("line %d wants %q always, but %w", l.number, text, err)
			}
			return nil
		})
		return nil
	})
}

func (s *Scenario) parseUntil(l *line) {
	holds, patience := s.condition(l), defaultPatience
	if l.take("within") {
		patience = l.duration(0, maxDuration)
	}
	s.lengthen(l, patience)
	s.add(l, func(w *world) error {
		if holds(w) == nil {
			return nil
		}
		if err := w.runFor(patience, func() bool { return holds(w) == nil }); err != nil {
			return err
		}
		if err := holds(w); err != nil {
			return fmt.Errorf("after %v, still %w", patience, err)
		}
		return nil
	})
}

func (s *Scenario) parseMeasure(l *line) {
	m := measure{line: l.number, name: strings.Join(l.words, " ")}
	var start func(*world) gauge
	switch {
	case l.take("packets"):
		m.count, start = true, packetGauge
	case l.take("double-talk"):
		start = doubleTalkGauge
	default:
		holds := s.condition(l)
		start = func(w *world) gauge { return settlingGauge(w, holds) }
	}
	s.measures = append(s.measures, m)
	s.add(l, func(w *world) error {
		w.gauges = append(w.gauges, start(w))
		return nil
	})
}

func packetGauge(w *world) gauge {
	before := w.packets
	return gauge{read: func() (float64, error) { return float64(w.packets - before), nil }}
}

// doubleTalkGauge adds up all the time in which two talk.
func doubleTalkGauge(w *world) gauge {
	var total, since time.Duration
	double := false
	update := func() {
		if double {
			total += w.now - since
		}
		double, since = w.noDoubleTalk() != nil, w.now
	}
	return gauge{update, func() (float64, error) {
		update()
		return total.Seconds(), nil
	}}
}

// settlingGauge times how long the condition takes to hold for good, so that a
// relapse counts against it.
func settlingGauge(w *world, holds condition) gauge {
	start, settled := w.now, w.now
	var failing error
	update := func() {
		if failing != nil {
			settled = w.now
		}
		failing = holds(w)
	}
	return gauge{update, func() (float64, error) { return (settled - start).Seconds(), failing }}
}
