package logon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/mcptttest"
)

var nobody = mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.Logon.Username, c.Logon.Password = "", "" }}

func TestWrongPasswordIsSentOnce(t *testing.T) {
	simulate(t, func(w *world) {
		ann := w.unstarted("ann", mcptttest.ClientOptions{Password: "wrong"})
		ann.Start()
		time.Sleep(3 * time.Hour)
		step := ann.wantStep(mcptt.StepIdentity, mcptt.StepStopped)
		ann.want(w.system.PasswordsPosted("ann") == 1 && strings.Contains(step.Problem, "logon.password"), "one try, and the cure")

		_, err := ann.Settings().Patch(fmt.Appendf(nil, `{"logon":{"password":%q}}`, string(password)), mcptt.ChangeOptions{})
		w.check(err)
		ann.readyWithin(time.Second)
	})
}

func TestPasswordChangedAtTheServer(t *testing.T) {
	simulate(t, func(w *world) {
		ann := w.radio("ann", both)
		w.system.SetUser(mcptttest.SystemUser{Name: "ann", Password: "another"})
		time.Sleep(3 * time.Hour)
		ann.wantStep(mcptt.StepIdentity, mcptt.StepStopped)
		status := ann.Status()
		ann.want(w.system.PasswordsPosted("ann") == 2 && !status.OnNet.Ready && status.OffNet.Reachable, "one more try, and only the sidelink")
		w.check(ann.LogOn(w.Context(), mcptt.Login{Username: "ann", Password: "another"}))
		ann.readyWithin(2 * time.Second)
	})
}

func TestRadioPassesFromOneUserToTheNext(t *testing.T) {
	simulate(t, func(w *world) {
		bob, pool := w.radio("bob", both), w.unstarted("pool", nobody)
		pool.Start()
		time.Sleep(time.Second)
		pool.want(strings.Contains(pool.wantStep(mcptt.StepIdentity, mcptt.StepStopped).Problem, "mcptt login"), "the cure")
		w.check(pool.LogOn(w.Context(), mcptt.Login{Username: "ann", Password: password}))
		pool.readyWithin(time.Second)
		_, err := pool.RaiseAlert(fire)
		w.check(err)
		call := pool.dial(mcptt.KindGroup, mcptt.Target(fire))

		err = pool.LogOn(w.Context(), mcptt.Login{Username: "cat", Password: "wrong"})
		pool.want(errors.Is(err, mcptt.ErrNotPermitted), fmt.Sprint("a refusal, not ", err))
		pool.isHeard(call, bob, "")

		w.check(pool.LogOn(w.Context(), mcptt.Login{Username: "cat", Password: password}))
		pool.readyWithin(3 * time.Second)
		const cat = "sip:cat@example.org"
		pool.want(pool.Status().User == cat && pool.Keys().User == cat && !pool.isIn(rescue), "Cat, her keys and her groups")
		for _, alert := range pool.Alerts() {
			pool.want(!alert.Own, "no alert inherited")
		}
		bob.hangUp(pool)
		pool.callsGroup(fire, bob, "")
		heard := bob.Ear.Heard()
		bob.want(heard[len(heard)-1].Talker == cat, "Cat as the talker")
		bob.callsProtected(pool)

		pool.restart()
		pool.readyWithin(time.Second)
		pool.want(pool.Status().User == cat, "Cat after a restart")
	}, func(o *mcptttest.SystemOptions) {
		o.Groups = append(o.Groups, mcptttest.SystemGroup{ID: rescue, Members: []string{"ann"}})
	})
}

func TestAnotherNameInTheSettingsIsAnotherUser(t *testing.T) {
	simulate(t, func(w *world) {
		ann := w.radio("ann", both)
		w.system.Identity.Kill()
		ann.config.Logon.Username = "cat"
		ann.restart()
		ann.want(ann.Status().User == "" && !ann.Status().Ready, "nothing of Ann's")
		w.system.Identity.Restart()
		ann.readyWithin(5 * time.Second)
		ann.want(ann.Status().User == "sip:cat@example.org" && len(ann.Keys().Periods) == 2, "Cat and her keys")
	})
}

func TestLoginOfAnotherThanTheSettingsUser(t *testing.T) {
	simulate(t, func(w *world) {
		ann := w.unstarted("ann", mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.User = "sip:bob@example.org" }})
		ann.Start()
		time.Sleep(time.Hour)
		ann.want(strings.Contains(ann.wantStep(mcptt.StepIdentity, mcptt.StepStopped).Problem, "sip:ann@example.org"), "both users named")
		ann.want(!ann.Status().OnNet.Ready && w.system.PasswordsPosted("ann") == 1, "no service, and one try")
	})
}

func (r *radio) storedTokens() (access, refresh string) {
	raw, err := os.ReadFile(filepath.Join(r.config.StateDir, "logon.json"))
	r.w.check(err)
	var file struct {
		Data struct {
			Access  string `json:"access_token"`
			Refresh string `json:"refresh_token"`
		} `json:"data"`
	}
	r.w.check(json.Unmarshal(raw, &file))
	return file.Data.Access, file.Data.Refresh
}

func TestLogOff(t *testing.T) {
	simulate(t, func(w *world) {
		ann, bob := w.radio("ann", both), w.radio("bob", both)
		path := filepath.Join(ann.config.StateDir, "logon.json")
		time.Sleep(time.Second)
		before, err := os.ReadFile(path)
		w.check(err)
		w.check(ann.LogOff(w.Context()))
		access, refresh := ann.storedTokens()
		ann.want(access == "" && refresh == "", "no token stored")
		time.Sleep(3 * time.Second)
		ann.want(w.site.Server.Status().Sessions == 1, "only Bob's session at the server")

		ann.restart()
		time.Sleep(time.Hour)
		status := ann.Status()
		ann.want(status.Logon.State == mcptt.LoggedOff && !status.OnNet.Ready && w.system.PasswordsPosted("ann") == 1, "to stay logged off")
		ann.callsGroup(fire, bob, mcptt.OffNetwork)
		w.check(ann.LogOn(w.Context(), mcptt.Login{}))
		ann.readyWithin(time.Second)

		// A copy of the old tokens is of no use, so the password is needed.
		w.check(ann.Close())
		w.check(os.WriteFile(path, before, 0o600))
		ann.restart()
		ann.readyWithin(time.Second)
		ann.want(w.system.PasswordsPosted("ann") == 3, "the old refresh token revoked")
	})
}

func TestHostSuppliesTokens(t *testing.T) {
	simulate(t, func(w *world) {
		var asked atomic.Int32
		options := nobody
		options.Options = []mcptt.Option{mcptt.WithTokens(func(context.Context) (mcptt.Token, error) {
			switch asked.Add(1) {
			case 1:
				return mcptt.Token{}, errors.New("not yet")
			case 2:
				return mcptt.Token{Access: "stale", Expiry: time.Now().Add(time.Hour), User: "sip:ann@example.org"}, nil
			}
			return mcptt.Token{Access: w.system.AccessToken("ann"), Expiry: time.Now().Add(time.Hour), User: "sip:ann@example.org"}, nil
		})}
		ann, bob := w.radio("ann", options), w.radio("bob", serverOnly)
		ann.want(asked.Load() == 3 && ann.isIn(fire), "a refused token replaced, and the documents before ready")
		time.Sleep(6 * time.Hour)
		ann.callsProtected(bob)
		ann.want(asked.Load() == 3+8 && w.system.PasswordsPosted("ann") == 0, fmt.Sprint("8 renewals and no password, not ", asked.Load()-3))
	})
}

func TestTokensThatAreAllRefusedAreReplacedEverMoreSlowly(t *testing.T) {
	simulate(t, func(w *world) {
		var asked atomic.Int32
		options := nobody
		options.Options = []mcptt.Option{mcptt.WithTokens(func(context.Context) (mcptt.Token, error) {
			return mcptt.Token{Access: mcptt.Secret(fmt.Sprint("bad", asked.Add(1))), Expiry: time.Now().Add(time.Hour), User: "sip:ann@example.org"}, nil
		})}
		ann := w.unstarted("ann", options)
		ann.Start()
		time.Sleep(time.Hour)
		ann.wantStep(mcptt.StepUserProfile, mcptt.StepFailed)
		ann.wantStep(mcptt.StepAuthorization, mcptt.StepFailed)
		ann.want(asked.Load() > 2 && asked.Load() < 20, fmt.Sprint("a few tokens, not ", asked.Load()))
	})
}

func TestSecretsStayInTheirFile(t *testing.T) {
	simulate(t, func(w *world) {
		ann := w.unstarted("ann", both)
		var shown lockedBuffer
		ann.Observe(func(e mcptt.Event) {
			if _ = json.NewEncoder(&shown).Encode(e); e.Message != nil {
				fmt.Fprintf(&shown, "%s", e.Message.Wire)
			}
		})
		ann.Start()
		ann.readyWithin(time.Second)
		time.Sleep(time.Minute)
		access, refresh := ann.storedTokens()
		w.system.Identity.Kill()
		time.Sleep(2 * time.Hour)
		w.check(json.NewEncoder(&shown).Encode(ann.Settings().Snapshot()))
		all := shown.String() + w.log.String()
		ann.want(access != "" && refresh != "" && strings.Contains(all, "mcptt-access-token"), "tokens, and a trace that would show them")
		for _, secret := range []string{access, refresh, string(password)} {
			ann.want(!strings.Contains(all, secret), "no secret shown")
		}
		files, err := filepath.Glob(filepath.Join(ann.config.StateDir, "*.json"))
		w.check(err)
		for _, file := range files {
			info, err := os.Stat(file)
			w.check(err)
			raw, err := os.ReadFile(file)
			w.check(err)
			ann.want((info.Mode().Perm() == 0o600 || runtime.GOOS == "windows") && !strings.Contains(string(raw), string(password)), file+" private, and without the password")
		}
	})
}

func TestTransportKeyThroughTheProxy(t *testing.T) {
	key := []byte(strings.Repeat("k", 32))
	simulate(t, func(w *world) {
		file := filepath.Join(w.TempDir(), "transport.json")
		w.check(os.WriteFile(file, fmt.Appendf(nil, `{"transport_key":{"id":7,"key":"%x"}}`, key), 0o600))
		ann := w.radio("ann", mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.Logon.TransportKeyFile = file }})
		ann.callsProtected(w.radio("bob", serverOnly))
		cat := w.radio("cat", serverOnly)
		cat.want(strings.Contains(cat.wantStep(mcptt.StepKeys, mcptt.StepFailed).Problem, "transport key"), "the KMS's reason")
	}, func(o *mcptttest.SystemOptions) {
		o.Proxy, o.Users[0].TransportKey, o.Users[0].TransportKeyID = true, key, 7
		o.Users[2].TransportKey = key
	}, clearSignalling)
}

func TestCloseKeepsARenewalUnderWay(t *testing.T) {
	simulate(t, func(w *world) {
		ann := w.radio("ann", serverOnly)
		w.check(ann.Close())
		time.Sleep(2 * time.Hour)
		ann.Host.SetLink(slowLink)
		ann.restart()
		// The look-up, TCP and TLS take a round trip each, and the request has then reached the server.
		time.Sleep(7*slowLink.Delay + slowLink.Delay/2)
		ann.restart()
		ann.readyWithin(5 * time.Second)
		ann.want(w.system.PasswordsPosted("ann") == 1, "no need of the password")
	})
}

func TestNextUserRevokesTheLastOnesTokens(t *testing.T) {
	simulate(t, func(w *world) {
		ann := w.radio("ann", serverOnly)
		path := filepath.Join(ann.config.StateDir, "logon.json")
		time.Sleep(time.Second)
		anns, err := os.ReadFile(path)
		w.check(err)
		w.check(ann.LogOn(w.Context(), mcptt.Login{Username: "cat", Password: password}))
		time.Sleep(5 * time.Second)
		w.check(ann.Close())
		w.check(os.WriteFile(path, anns, 0o600))
		ann.restart()
		ann.readyWithin(5 * time.Second)
		ann.want(w.system.PasswordsPosted("ann") == 2, "the password needed again")
	})
}
