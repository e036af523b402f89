package console

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
	"github.com/mcptt-go/mcptt/offnet/monp"
)

// The notes of each tone, as hertz x milliseconds.
const (
	permitNotes    = "900x40 900x40 900x60 "
	deniedNotes    = "400x400 "
	lostNotes      = "1200x120 800x120 500x200 "
	emergencyNotes = "1800x120 1400x120 1800x120 1400x120 1800x120 1400x120 "
)

// recordNotes starts the page's sound, and writes down each note that it plays.
func (p *tab) recordNotes() {
	p.t.Helper()
	p.await(`window.notes = "", window.OscillatorNode = class extends OscillatorNode {
		start(at) { super.start(this.from = at); }
		stop(at) {
			super.stop(at);
			notes += this.frequency.value + "x" + Math.round((at - this.from) * 1000) + " ";
			window.quiet = () => this.context.currentTime > at;
		}
	}`)
	p.click(".name")
	p.await(element("#sound-hint") + ".hidden")
}

// hears waits until just these notes have been played since it was last called.
func (p *tab) hears(notes string) {
	p.t.Helper()
	p.await(fmt.Sprintf(`notes.length >= %d`, len(notes)))
	if got := run(p, chromedp.Evaluate[string](`[notes, notes = ""][0]`)); got != notes {
		p.t.Errorf("the page played %q, want %q", got, notes)
	}
}

func (s scene) tones(t *testing.T) {
	bobs := s.groupCall(t)
	s.visit("/ann/", adminToken)
	s.aim(".ptt")
	s.recordNotes()
	talk := func() {
		s.spaceBar(keyDown)
		s.sees(".floor", "You are talking")
		s.spaceBar(keyUp)
		s.sees(".floor", "Nobody is talking")
	}
	talk()
	s.hears(permitNotes)

	_, err := s.bob.RaiseAlert(crew.Group)
	must(t, err)
	s.hears(emergencyNotes)

	s.click("summary")
	s.click(".tones")
	s.await(element(".tones") + `.ariaChecked === "false"`)
	if *s.ann.Settings().Config().Audio.Tones {
		t.Error("the switch left audio.tones on")
	}
	talk()
	s.hears("")

	_, err = s.ann.Settings().Patch([]byte(`{"audio": {"tones": true}}`), mcptt.ChangeOptions{})
	must(t, err)
	s.await(element(".tones") + `.ariaChecked === "true"`)

	// The server would queue a second talker; this group's sidelink does not.
	awaitCall(t, s.ann, "on both networks", func(c mcptt.Call) bool { return c.OnBothNetworks })
	must(t, s.ann.SetMode(mcptt.ModeOffNetwork, "test"))
	must(t, s.bob.Press(bobs.ID, mcptt.PressOptions{Lease: patience}))
	s.sees(".floor", "bob is talking")
	s.spaceBar(keyDown)
	s.hears(deniedNotes)
	s.spaceBar(keyUp)

	s.await("quiet()") // a tone that still sounds is not added again
	must(t, s.bob.SetPriority(bobs.ID, mcptt.PriorityEmergency))
	s.hears(emergencyNotes)

	s.checkLossRule(t)
}

// checkLossRule feeds the page's rule orders of events that a live crew gives only by chance.
func (s scene) checkLossRule(t *testing.T) {
	s.await(`import("./console/tones.js").then(module => window.Cues = module.Cues), window.Cues`)
	for script, want := range map[string]string{
		"press(), press('off'), unsent('on'), release(), press('off'), unsent('on')":       "lost",
		"press('off'), unsent('on'), release(), press('on', 'off'), unsent('on')":          "lost lost",
		"press(), unsent('on'), release(), press(), unsent('on')":                          "lost lost",
		"press(), { floor: { outcome: 'denied' } }, unsent('on')":                          "denied",
		"press('on'), { call: { id: 'c1', state: 'ended', cause: 'network-lost' } }":       "lost",
		"press('on'), { call: { id: 'c1', state: 'ended', cause: 'hangup' } }":             "",
		"press('on'), { floor: { outcome: 'pre-empted' } }, unsent('on')":                  "lost",
		"release(), { network: 'on', notice: { kind: 'speech-unsent', user: 'sip:c@d' } }": "",
	} {
		got := run(s.tab, chromedp.Evaluate[string](`(() => {
			const call = (pressed, carried_by) => ({ call: { id: "c1", state: "active", pressed, carried_by } });
			const press = (...networks) => call(true, networks), release = () => call(false, []);
			const unsent = network => ({ network, notice: { kind: "speech-unsent" } });
			const cues = new Cues(), calls = new Map();
			return [`+script+`].map(event => {
				const tone = cues.toneFor({ call_id: "c1", ...event }, { calls });
				if (event.call) calls.set("c1", event.call);
				return tone;
			}).filter(Boolean).join(" ");
		})()`))
		if got != want {
			t.Errorf("%s sounds %q, want %q", script, got, want)
		}
	}
}

func (s scene) unheard(t *testing.T) {
	const width, height = 375, 667
	run(s.tab, chromedp.EmulateViewport(width, height, chromedp.EmulateMobile, chromedp.EmulateTouch))
	s.visit("/ann/", adminToken)
	s.sees(".server", "ready")
	s.showsEmergencyButtons("small-idle")

	// With a sidelink, the end of bob's floor there would pass for the end of his talk.
	must(t, s.bob.SetMode(mcptt.ModeOnNetwork, "test"))
	bobs := s.groupCall(t)
	s.sees(".members", "With bob, carl")
	s.showsEmergencyButtons("small-in-call")

	// Bob loses coverage with the floor. The notice goes when the server takes that back.
	s.await(`window.shown = "", new MutationObserver(([{ target }]) => shown += target.innerText).observe(` + element(".troubles") + `, { childList: true }), true`)
	must(t, s.bob.Press(bobs.ID, mcptt.PressOptions{Lease: patience}))
	s.sees(".floor", "bob is talking")
	s.Server.Cut(s.bob.User)
	s.await(`shown.includes("bob has the floor, but no voice has arrived")`)
	s.showsEmergencyButtons("small-no-voice")
	s.sees(".floor", "Nobody is talking")
	s.await("!" + element(".troubles li"))

	s.recordNotes()
	s.spaceBar(keyDown)
	s.sees(".ptt", "on the server and sidelink")
	s.hears(permitNotes)
	s.showsEmergencyButtons("small-talking")
	s.Server.Freeze()
	s.sees(".troubles", "The server is not carrying your voice")
	s.hears(lostNotes)
	s.showsEmergencyButtons("small-voice-lost")
	s.sees(".server", "no answer")
	s.awaitBeeps(t, 2) // the first may have been spoken before the server was given up
	s.spaceBar(keyUp)
	s.sees(".troubles", "of speech never reached anybody through the server")

	for _, letter := range []string{"W", "M", "X"} {
		name := strings.Repeat(letter, 120)
		s.sendOnSidelink(t, &monp.GroupEmergencyAlert{Group: monp.GroupID(crew.Group), Originator: monp.UserID("sip:" + name + "@example.net"), Organization: name})
		s.sees(".alerts", name)
	}
	s.click(".imminent-peril")
	s.click("#confirm .yes")
	s.sees(".imminent-peril", "End imminent peril") // the longest label
	s.fitsItsWidth(width)
	s.showsEmergencyButtons("small-crowded")
	s.Server.Thaw()
}

// awaitBeeps waits until carl has heard the fake microphone, which is silent between its beeps.
func (s scene) awaitBeeps(t *testing.T, beeps int) {
	speaker, err := s.carl.Listen("")
	must(t, err)
	defer speaker.Close()
	for wasLoud, limit := false, time.After(patience); beeps > 0; {
		select {
		case audio := <-speaker.Audio():
			loud := slices.Max(audio.PCM) > 2000
			if loud && !wasLoud {
				beeps--
			}
			wasLoud = loud
		case <-limit:
			t.Fatal("carl hears no beep")
		}
	}
}
