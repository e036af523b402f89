package scenario

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/mcptttest"
)

var (
	trialSeeds     = flag.Uint64("trials", testenv.Rounds(1, 2), "how many seeds each trial is run with")
	protectedSeeds = flag.Uint64("protected-trials", testenv.Rounds(0, 1), "the same in a protected group")
)

// trial is one row of the table in docs/continuity.md.
type trial struct {
	name   string
	adjust settings
	run    func(c *crew, f *figures)
	// judge returns the figure, and whether it meets the target.
	judge  func(f *figures) (figure string, met bool)
	target string
}

// figures gathers what a trial measures over its seeds.
type figures struct {
	// lost and said count words; the second of each is for comparison.
	lost, said [2]int
	times      []time.Duration
}

func (f *figures) count(which int, said []mcptttest.Word, listeners ...*member) {
	for _, m := range listeners {
		f.lost[which], f.said[which] = f.lost[which]+len(m.Ear.Missed(said)), f.said[which]+len(said)
	}
}

func (f *figures) share(which int) float64 { return float64(f.lost[which]) / float64(f.said[which]) }

func noneLost(f *figures) (string, bool) {
	return fmt.Sprintf("%d of %d lost", f.lost[0], f.said[0]), f.lost[0] == 0 && f.said[0] > 0
}

// noWorse allows for chance: three standard deviations of the difference.
func noWorse(f *figures) (string, bool) {
	chance := 3 * math.Sqrt(float64(f.lost[0]+f.lost[1]))
	return fmt.Sprintf("%.1f%% of %d; %.1f%% in mode on-network", 100*f.share(0), f.said[0], 100*f.share(1)),
		float64(f.lost[0]-f.lost[1]) <= chance
}

// within judges a percentile of the times, and that no word was lost.
func within(percentile int, limit time.Duration) func(*figures) (string, bool) {
	return func(f *figures) (string, bool) {
		slices.Sort(f.times)
		at := f.times[(len(f.times)*percentile+99)/100-1]
		figure := fmt.Sprintf("%v (of %d)", at.Round(time.Millisecond), len(f.times))
		if f.said[0] > 0 {
			figure += fmt.Sprintf("; %d of %d lost", f.lost[0], f.said[0])
		}
		return figure, at <= limit && f.lost[0] == 0
	}
}

// never stands for what did not happen.
const never = time.Hour

func (f *figures) timeUntil(m *member, start time.Time, keep func(mcptt.Event) bool) {
	took := never
	if events := m.since(start, keep); len(events) > 0 {
		took = events[0].Time.Sub(start)
	}
	f.times = append(f.times, took)
}

func badLink(loss float64, trip time.Duration) mcptttest.Link {
	return mcptttest.Link{Loss: loss, Delay: trip / 2}
}

func comparedModes(link mcptttest.Link) func(*crew, *figures) {
	return func(c *crew, f *figures) {
		c.ann.call()
		c.ann.Host.SetLink(link)
		for which, mode := range []mcptt.Mode{mcptt.ModeAuto, mcptt.ModeOnNetwork} {
			must(c.t, c.ann.SetMode(mode, "test"))
			f.count(which, c.ann.talk(8, 15), c.dispatcher)
		}
	}
}

func accessTime(link mcptttest.Link) func(*crew, *figures) {
	return func(c *crew, f *figures) {
		c.ann.Host.SetLink(mcptttest.Link{Delay: link.Delay})
		c.ann.call()
		c.ann.Host.SetLink(link)
		for range 150 { // in fewer, three slow ones by chance would decide the 95th percentile
			start, id := time.Now(), c.ann.current().ID
			must(c.t, c.ann.Press(id, mcptt.PressOptions{}))
			time.Sleep(time.Second)
			f.timeUntil(c.ann, start, func(e mcptt.Event) bool { return e.Floor != nil && e.Floor.Outcome == mcptt.OutcomeGranted })
			must(c.t, c.ann.Release(id))
			time.Sleep(time.Second)
		}
	}
}

func toldOfLoss(fault mcptttest.Link, length time.Duration) func(*crew, *figures) {
	return func(c *crew, f *figures) {
		c.ann.call()
		const after = 1550 * time.Millisecond
		start := time.Now().Add(after)
		time.AfterFunc(after, func() { c.ann.Host.SetLink(fault) })
		time.AfterFunc(after+length, func() { c.ann.Host.SetLink(mcptttest.Link{}) })
		f.count(0, c.ann.talk(1, 80), c.bob, c.cat)
		f.timeUntil(c.ann, start, isNotice(mcptt.NoticeVoiceLost))
	}
}

func silentPress(c *crew, f *figures) {
	c.dispatcher.call()
	c.site.Server.Kill()
	start := time.Now()
	must(c.t, c.ann.Press(c.ann.current().ID, mcptt.PressOptions{}))
	time.Sleep(3 * time.Second)
	f.timeUntil(c.bob, start, func(e mcptt.Event) bool { return e.Call != nil && e.Call.Floor.Talker == c.ann.Host.User })
}

func startDialSpeak(only mcptt.Network) func(*crew, *figures) {
	return func(c *crew, f *figures) {
		dan := newMember(c.t, c.site, "dan", mcptttest.ClientOptions{Only: only, Protect: c.protect, Unstarted: true, Link: badLink(0, 100*time.Millisecond)})
		dan.Start()
		said, err := dan.Say(c.t.Context(), dan.dial(mcptt.PriorityNormal), 10)
		must(c.t, errors.Join(err, dan.Close()))
		time.Sleep(time.Second)
		f.count(0, said, c.dispatcher)
	}
}

// relayed measures how much later than on its own network a word is heard on the other.
func relayed(c *crew, f *figures) {
	c.ann.Host.SetLink(badLink(0, 100*time.Millisecond))
	for range 2 {
		for _, pair := range [][2]*member{{c.cat, c.dispatcher}, {c.dispatcher, c.cat}} {
			talker, listener := pair[0], pair[1]
			talker.call()
			direct, across := len(c.ann.Ear.Heard()), len(listener.Ear.Heard())
			said := talker.talk(1, 20)
			hearsOnce(said, c.ann, c.bob, listener)
			if f.count(0, said, listener); !c.t.Failed() {
				for i, hearing := range listener.Ear.Heard()[across:] {
					f.times = append(f.times, hearing.At.Sub(c.ann.Ear.Heard()[direct+i].At))
				}
			}
		}
	}
	f.times = append(f.times, 0)
}

var trials = []trial{
	{"Ann has 10% loss and a 100 ms round trip: the dispatcher's words", nil, comparedModes(badLink(0.1, 100*time.Millisecond)), noWorse, "no more lost than in on-network"},
	{"20% and 150 ms", nil, comparedModes(badLink(0.2, 150*time.Millisecond)), noWorse, "the same"},
	{"No loss and 700 ms: all three listeners' words", nil, func(c *crew, f *figures) {
		c.ann.Host.SetLink(badLink(0, 700*time.Millisecond))
		c.ann.call()
		said := slices.Concat(c.ann.talk(2, 3), c.ann.talk(3, 20))
		hearsOnce(said, c.bob)
		f.count(0, said, c.dispatcher, c.bob, c.cat)
	}, noneLost, "none lost"},
	{"Access time at 10% and 100 ms, p95", nil, accessTime(badLink(0.1, 100*time.Millisecond)), within(95, 300*time.Millisecond), "300 ms"},
	{"At 20% and 150 ms, p95", nil, accessTime(badLink(0.2, 150*time.Millisecond)), within(95, 300*time.Millisecond), "300 ms"},
	{"A 200 ms outage at the press", nil, func(c *crew, f *figures) {
		c.ann.call()
		c.ann.Host.SetLink(mcptttest.Link{Down: true})
		c.ann.outage(0, 200*time.Millisecond)
		f.count(0, c.ann.talk(5, 20), c.dispatcher, c.bob, c.cat)
	}, noneLost, "none lost"},
	{"Bob leaves coverage and says nothing", nil, func(c *crew, f *figures) {
		c.dispatcher.call()
		c.bob.Host.SetLink(mcptttest.Link{Down: true})
		said := c.ann.talk(2, 20)
		time.Sleep(time.Minute)
		f.count(0, append(said, c.ann.talk(2, 20)...), c.bob, c.dispatcher)
	}, noneLost, "none lost"},
	{"Ann calls with only Cat near, and the server up", nil, func(c *crew, f *figures) {
		must(c.t, errors.Join(c.bob.Close(), c.dispatcher.Close()))
		said, err := c.ann.Say(c.t.Context(), c.ann.dial(mcptt.PriorityEmergency), 20)
		must(c.t, err)
		time.Sleep(time.Second)
		if f.count(0, said, c.cat); c.cat.current().Priority != mcptt.PriorityEmergency {
			c.t.Error("Cat's call is no emergency")
		}
	}, noneLost, "none lost"},
	{"The server dies in mid-burst: Bob's words", nil, func(c *crew, f *figures) {
		c.ann.call()
		time.AfterFunc(2130*time.Millisecond, c.site.Server.Kill)
		said := c.ann.talk(1, 100)
		hearsOnce(said, c.bob)
		f.count(0, said, c.bob)
	}, noneLost, "none lost"},
	{"A 1.5 s outage in mid-burst: Ann is told after, at worst", nil, toldOfLoss(mcptttest.Link{Down: true}, 1500*time.Millisecond), within(100, time.Second), "1 s"},
	{"Only her RTP is blocked", nil, toldOfLoss(mcptttest.Link{Drop: func(p mcptttest.Packet) bool { return p.Outbound && p.IsVoice() }}, 6*time.Second), within(100, time.Second), "1 s"},
	{"A silent press on a dead server: Bob learns the talker after, at worst", nil, silentPress, within(100, 800*time.Millisecond), "0.8 s"},
	{"The same with on-need", settings{"ann": onNeed, "bob": onNeed}, silentPress, within(100, 800*time.Millisecond), "0.8 s"},
	{"Start, Dial, Speak and Close on both networks: the dispatcher's words", nil, startDialSpeak(""), noneLost, "none lost"},
	{"The same with onnet alone", nil, startDialSpeak(mcptt.OnNetwork), noneLost, "none lost"},
	{"Cat and the dispatcher, with Ann as relay: added delay, at worst", settings{"ann": asRelay}, relayed, within(100, 400*time.Millisecond), "400 ms"},
	{"Cat raises an alert, with Ann as relay: the dispatcher has her name and place after, at worst", settings{"ann": asRelay, "cat": atScene}, alertRelayed, within(100, 2*time.Second), "2 s"},
	{"Mouth to ear on a clean link, for speech after the grant, at worst", nil, func(c *crew, f *figures) {
		c.ann.call()
		id := c.ann.current().ID
		must(c.t, c.ann.Press(id, mcptt.PressOptions{}))
		time.Sleep(300 * time.Millisecond)
		f.count(0, c.ann.talk(1, 30), c.bob, c.cat, c.dispatcher)
		for _, hearing := range slices.Concat(c.bob.Ear.Heard(), c.cat.Ear.Heard(), c.dispatcher.Ear.Heard()) {
			f.times = append(f.times, hearing.Delay)
		}
	}, within(100, 80*time.Millisecond), "80 ms"},
}

// TestTrials prints its table with -v.
func TestTrials(t *testing.T) { runTrials(t, false, *trialSeeds) }

func TestProtectedTrials(t *testing.T) {
	if *protectedSeeds == 0 {
		t.Skip("runs with MCPTT_TEST_LONG=1 or -protected-trials")
	}
	runTrials(t, true, *protectedSeeds)
}

func runTrials(t *testing.T, protect bool, seeds uint64) {
	t.Parallel()
	table := "\n| Trial | Result | Target |\n|---|---|---|\n"
	for i, trial := range trials {
		t.Run(strconv.Itoa(i+1), func(t *testing.T) {
			var f figures
			for seed := range seeds {
				withCrewUnder(t, protect, *firstSeed+seed, trial.adjust, func(c *crew) { trial.run(c, &f) })
			}
			figure, met := trial.judge(&f)
			if table += fmt.Sprintf("| %s | %s | %s |\n", trial.name, figure, trial.target); !met {
				t.Errorf("%s: %s; the target is %s", trial.name, figure, trial.target)
			}
		})
	}
	t.Log(table)
}
