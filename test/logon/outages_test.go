package logon

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/mcptttest"
)

var down = mcptttest.Link{Down: true}

func TestSidelinkWorksAtOnceFromWhatWasStored(t *testing.T) {
	simulate(t, func(w *world) {
		ann := w.radio("ann", both)
		bob := w.radio("bob", both)
		alert, err := bob.RaiseAlert(fire)
		w.check(err)
		for _, r := range []*radio{ann, bob} {
			w.check(r.Close())
			r.Host.SetLink(down)
		}
		time.Sleep(72 * time.Hour)
		ann.restart()
		bob.restart()
		bob.want(bob.Status().Ready && bob.isIn(fire), "the sidelink and the group at once")
		bob.want(len(bob.Alerts()) == 1 && bob.Alerts()[0].RaisedAt.Equal(alert.RaisedAt), "the alert of the last run")
		bob.wantStep(mcptt.StepUserProfile, mcptt.StepStored)
		bob.callsProtected(ann)
		bob.callsGroup(fire, ann, mcptt.OffNetwork)

		time.Sleep(time.Hour)
		bob.want(bob.Status().Logon.State == mcptt.LoggingOn && bob.Status().Logon.Problem != "", "the log-on shown as stuck")
		bob.Host.SetLink(mcptttest.Link{})
		bob.readyWithin(2 * time.Minute)
		bob.want(w.system.PasswordsPosted("bob") == 1, "the refresh token used")
	})
}

func TestDeadKMSStopsOnlyProtection(t *testing.T) {
	simulate(t, func(w *world) {
		w.system.KMS.Host.SetLink(down)
		ann, bob := w.unstarted("ann", serverOnly), w.radio("bob", serverOnly)
		ann.Start()
		ann.readyWithin(6 * time.Second)
		ann.callsGroup(fire, bob, mcptt.OnNetwork)
		time.Sleep(time.Minute)
		step := ann.wantStep(mcptt.StepKeys, mcptt.StepFailed)
		ann.want(strings.Contains(step.Problem, "kms.example.org") && step.Failures > 0, "the server named")

		w.system.KMS.Host.SetLink(mcptttest.Link{})
		time.Sleep(6 * time.Minute)
		ann.wantStep(mcptt.StepKeys, mcptt.StepDone)
		ann.callsProtected(bob)
	}, clearSignalling)
}

func TestStatusSaysWhereALogOnIsStuck(t *testing.T) {
	simulate(t, func(w *world) {
		w.system.Documents.Kill()
		w.system.Identity.Kill()
		ann := w.unstarted("ann", both)
		ann.Start()
		for _, stuck := range []struct {
			step mcptt.LogonStep
			cure *mcptttest.WebServer
		}{{mcptt.StepInitialConfiguration, w.system.Documents}, {mcptt.StepIdentity, w.system.Identity}} {
			time.Sleep(10 * time.Minute)
			step, status := ann.wantStep(stuck.step, mcptt.StepFailed), ann.Status()
			ann.want(status.User == "" && !status.Ready && strings.HasPrefix(status.OnNet.Problem, string(stuck.step)), "no user, and the step named")
			ann.want(step.RetryAt.After(time.Now()) && time.Until(step.RetryAt) <= time.Minute, "a try within a minute")
			_, dialling := ann.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(fire)})
			_, alerting := ann.RaiseAlert(fire)
			for _, err := range []error{dialling, alerting} {
				ann.want(errors.Is(err, mcptt.ErrUnavailable) && strings.Contains(err.Error(), step.Problem), fmt.Sprint("the step's problem, not ", err))
			}
			stuck.cure.Restart()
		}
		ann.readyWithin(61 * time.Second)
	})
}

func TestFleetComesBackApart(t *testing.T) {
	simulate(t, func(w *world) {
		w.system.Documents.Kill()
		const fleet = 40
		var mu sync.Mutex
		perSecond := map[int64]int{}
		var radios []*radio
		for i := range fleet {
			radios = append(radios, w.unstarted(fmt.Sprint("r", i), serverOnly))
		}
		for _, r := range radios {
			r.Start()
		}
		time.Sleep(5 * time.Minute)
		w.system.Documents.Host.Watch(func(p mcptttest.Packet) {
			mu.Lock()
			defer mu.Unlock()
			if !p.Outbound {
				perSecond[time.Now().Unix()]++
			}
		})
		time.Sleep(time.Minute)
		mu.Lock()
		defer mu.Unlock()
		tries := 0
		for _, n := range perSecond {
			tries += n
		}
		if tries < fleet || tries > 2*fleet || len(perSecond) < 15 {
			w.Errorf("in a minute, %d tries came in %d different seconds", tries, len(perSecond))
		}
	})
}

func TestDamagedFilesAreReplaced(t *testing.T) {
	for _, name := range []string{"logon.json", "documents.json"} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				ann := w.radio("ann", serverOnly)
				w.check(ann.Close())
				path := filepath.Join(ann.config.StateDir, name)
				w.check(os.WriteFile(path, []byte(`{"version":1,"data":{"user":`), 0o600))
				ann.restart()
				ann.readyWithin(time.Second)
				ann.want(ann.isIn(fire) && strings.Contains(w.log.String(), name), "the group, and a word in the log")

				w.check(ann.Close())
				w.check(os.WriteFile(path, []byte(`{"version":2,"data":{}}`), 0o600))
				if _, err := mcptt.New(ann.config, mcptt.WithNetwork(ann.Host)); err == nil || !strings.Contains(err.Error(), "newer release") {
					w.Errorf("a later format gave %v", err)
				}
			})
		})
	}
}

var days = flag.Int("days", int(testenv.Rounds(0, 5)), "how long TestDaysInService runs")

// Each day one server is out for some hours: every kind in turn, silent or refusing.
func TestDaysInService(t *testing.T) {
	if *days == 0 {
		t.Skip("runs only with -days, or MCPTT_TEST_LONG=1")
	}
	simulate(t, func(w *world) {
		idle := mcptttest.ClientOptions{Only: mcptt.OnNetwork, Configure: func(c *mcptt.Config) {
			c.OnNet.Sessions, c.OnNet.IdleHeartbeat = new(0), 10*time.Minute // for the test's speed
		}}
		ann, bob := w.radio("ann", idle), w.radio("bob", idle)
		var mu sync.Mutex
		var lapses []time.Time
		ann.Observe(func(e mcptt.Event) {
			mu.Lock()
			defer mu.Unlock()
			if !e.Status.Ready {
				lapses = append(lapses, e.Time)
			}
		}, mcptt.EventStatus)
		stayedReady := func() bool {
			mu.Lock()
			defer mu.Unlock()
			defer func() { lapses = nil }()
			return len(lapses) == 0
		}
		periods := map[uint64]bool{}
		for day := range *days {
			w.check(bob.Close()) // he works one minute a day
			end := time.Now().Add(24 * time.Hour)
			out := func(server *mcptttest.WebServer, length time.Duration) {
				if day%2 == 0 {
					server.Kill()
				} else {
					server.Host.SetLink(down)
				}
				time.Sleep(length)
				server.Restart()
				server.Host.SetLink(mcptttest.Link{})
			}
			mayLapse := false
			switch day % 5 {
			case 0:
				out(w.system.Documents, 6*time.Hour)
			case 1:
				out(w.system.KMS, 20*time.Hour)
			case 2: // shorter than the last quarter of a token's life
				out(w.system.Identity, 12*time.Minute)
			case 3:
				out(w.system.Identity, 3*time.Hour)
				ann.want(!ann.Status().Ready && strings.HasPrefix(ann.Status().Logon.Problem, "identity"), "no false ready without a token")
				ann.readyWithin(2 * time.Minute)
				mayLapse = true
			case 4:
				w.site.Server.Kill()
				time.Sleep(time.Hour)
				w.site.Server.Restart()
				mayLapse = true
			}
			time.Sleep(time.Until(end) - time.Minute)
			ann.want(stayedReady() || mayLapse, fmt.Sprint("unbroken service on day ", day))
			bob.restart()
			bob.readyWithin(time.Second)
			ann.callsProtected(bob)
			bob.callsGroup(fire, ann, mcptt.OnNetwork)
			ann.want(ann.Status().Logon.Problem == "", "no problem left")
			ann.wantStep(mcptt.StepChangeNotices, mcptt.StepDone)
			held := ann.Keys().Periods
			for _, period := range held {
				periods[period.Number] = true
			}
			time.Sleep(time.Until(end))
		}
		ann.want(len(periods) >= 2+*days/31 && len(ann.Keys().Periods) <= 3, fmt.Sprint("each key period and no old ones, of ", periods))
		ann.want(w.system.PasswordsPosted("ann") == 1, "the password sent once")
	})
}
