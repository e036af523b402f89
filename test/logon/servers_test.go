package logon

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/logon"
	"github.com/mcptt-go/mcptt/internal/logon/web"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/mcptttest"
	"github.com/mcptt-go/mcptt/media"
)

// These tests are of servers that are not like the lab's.

const (
	labOrigin, vendorOrigin = "https://cms.example.org", "https://vendor.example.org"
	// Each of these is in the paths of one kind of document.
	initialPath, uePath, profilePath, servicePath, groupPath = "ue-init-config", ".ue-config", "user-profile", "service-config", "byGroup"

	poll = 20 * time.Second
)

// vendor is a document server that gives the lab's documents, as a test edits them. Its
// certificate lasts for an hour.
type vendor struct {
	w    *world
	lab  *web.Client
	cert []byte

	mu    sync.Mutex
	edits map[string]func(*answer)
	asked []request
}

type request struct {
	method, path string
	at           time.Time
}

type answer struct {
	request
	status int
	header http.Header
	body   string
}

func (w *world) newVendor() *vendor {
	host := w.site.NewHost("vendor")
	v := &vendor{
		w: w, lab: web.New(web.Config{Network: host, Roots: w.system.ClientTLS().RootCAs}),
		cert: testenv.Certificate(w.T, "vendor"), edits: map[string]func(*answer){},
	}
	pair, err := tls.X509KeyPair(v.cert, v.cert)
	w.check(err)
	listener, err := host.ListenTCP(netip.AddrPortFrom(host.Addr(), 443))
	w.check(err)
	server := &http.Server{Handler: v, ReadHeaderTimeout: time.Minute, ErrorLog: log.New(io.Discard, "", 0)}
	go func() {
		_ = server.Serve(tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{pair}}))
	}()
	w.Cleanup(func() {
		_ = server.Close()
		v.lab.Close()
	})
	return v
}

func (v *vendor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// The lab has one profile, which stands for any.
	reply, err := v.lab.Do(r.Context(), web.Request{
		URL:   labOrigin + strings.Replace(r.URL.EscapedPath(), "profile-0.xml", "profile-1.xml", 1),
		Token: mcptt.Secret(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")),
	})
	if err != nil {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	a := answer{request{r.Method, r.URL.Path, time.Now()}, reply.Status, w.Header(), strings.ReplaceAll(string(reply.Body), labOrigin, vendorOrigin)}
	unedited := a.body
	v.mu.Lock()
	v.asked = append(v.asked, a.request)
	for _, part := range slices.Sorted(maps.Keys(v.edits)) {
		if strings.Contains(a.path, part) {
			v.edits[part](&a)
		}
	}
	v.mu.Unlock()
	tag := reply.Header.Get("ETag")
	if a.body != unedited {
		tag = fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(a.body)))
	}
	if a.header.Set("ETag", tag); a.status == http.StatusOK && r.Header.Get("If-None-Match") == tag {
		a.status = http.StatusNotModified
	}
	w.WriteHeader(a.status)
	_, _ = io.WriteString(w, a.body)
}

// edit replaces what is done to the answers whose paths hold part.
func (v *vendor) edit(part string, edit func(*answer)) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.edits[part] = edit
}

// rewrite takes pairs of a pattern, which must occur, and what to put in its place.
func (v *vendor) rewrite(part string, pairs ...string) {
	v.edit(part, func(a *answer) {
		for pair := range slices.Chunk(pairs, 2) {
			pattern := regexp.MustCompile("(?s)" + pair[0])
			if a.status == http.StatusOK && !pattern.MatchString(a.body) {
				v.w.Errorf("no %s in %s", pair[0], a.body)
			}
			a.body = pattern.ReplaceAllString(a.body, pair[1])
		}
	})
}

func (v *vendor) refuse(part string, status int) { v.edit(part, func(a *answer) { a.status = status }) }

func (v *vendor) requests(part string) []request {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(v.asked), func(r request) bool { return !strings.Contains(r.path, part) })
}

// customer is a radio that logs on at the vendor, with the SIP that it has sent.
type customer struct {
	*radio
	sent lockedBuffer
}

func (v *vendor) started(name string, adjust ...func(*mcptt.Config)) *customer {
	roots := v.w.system.ClientTLS().RootCAs.Clone()
	roots.AppendCertsFromPEM(v.cert)
	c := &customer{radio: v.w.unstarted(name, mcptttest.ClientOptions{
		Only: mcptt.OnNetwork, Transport: mcptttest.TLS, Options: []mcptt.Option{mcptt.WithLogonRoots(roots), mcptt.WithTLS(v.w.site.Server.ClientTLS())},
		Configure: func(c *mcptt.Config) {
			c.Logon.URL, c.Logon.Poll = strings.Replace(c.Logon.URL, labOrigin, vendorOrigin, 1), poll
			for _, change := range adjust {
				change(c)
			}
		},
	})}
	c.Observe(func(e mcptt.Event) {
		if e.Message.Sent && e.Message.Protocol == mcptt.SIP {
			_, _ = fmt.Fprintf(&c.sent, "%s", e.Message.Wire)
		}
	}, mcptt.EventMessage)
	c.Start()
	return c
}

func (v *vendor) radio(name string, adjust ...func(*mcptt.Config)) *customer {
	v.w.Helper()
	c := v.started(name, adjust...)
	c.readyWithin(time.Second)
	return c
}

// polled runs a test in which changes are found by polling.
func polled(t *testing.T, test func(*world, *vendor)) {
	simulate(t, func(w *world) {
		w.system.RefuseSubscriptions(true)
		test(w, w.newVendor())
	})
}

func (r *radio) warnsOf(text string) bool {
	return slices.ContainsFunc(r.Status().Logon.Warnings, func(warning string) bool { return strings.Contains(warning, text) })
}

func (r *radio) patch(patch string) {
	r.w.Helper()
	_, err := r.Settings().Patch([]byte(patch), mcptt.ChangeOptions{})
	r.w.check(err)
}

func TestFetchedDocumentsAreObeyed(t *testing.T) {
	polled(t, func(w *world, v *vendor) {
		v.rewrite(initialPath, "</on-network>", "$0<off-network><Timers><TFP5>5000</TFP5><TFB1>1000</TFB1><TFG1>170</TFG1></Timers></off-network>")
		v.rewrite(uePath, `(N4>)\d+`, "${1}3", `(N10>)\d+`, "${1}2")
		v.rewrite(profilePath, "(<allow-private-call-participation>)true", "${1}false")
		v.rewrite(groupPath, "</list-service>", `<gi:preferred-voice-encodings><gi:encoding name="PCMA"/></gi:preferred-voice-encodings>$0`)
		ann, bob := v.radio("ann", func(c *mcptt.Config) { c.Codecs = []media.Codec{media.PCMU, media.PCMA} }), w.radio("bob", serverOnly)

		source := func(key string) mcptt.Source {
			sources := ann.Settings().Snapshot().Sources
			return sources[slices.IndexFunc(sources, func(s mcptt.SettingSource) bool { return s.Key == key })].Source
		}
		for _, timer := range []string{"TFP5", "TFB1"} {
			ann.want(source("timers."+timer) == mcptt.SourceDefault && ann.warnsOf(timer), "the default of "+timer+", and a warning")
		}
		config := ann.Settings().Config()
		ann.want(source("timers.TFG1") == mcptt.SourceFetched && config.MaxGroupCalls == 3 && config.MaxPrivateCalls == 2, "the other timer, and the limits")
		ann.want(slices.Equal(config.Groups[0].Codecs, []media.Codec{media.PCMA}), "the group's codec")

		refused, err := bob.Call(bob.dial(mcptt.KindPrivate, "sip:ann@example.org"))
		ann.want(err == nil && refused.State == mcptt.Ended && len(ann.Calls()) == 0, "no private call taken")
		ann.callsGroup(fire, bob, mcptt.OnNetwork)
	})
}

func TestSettingsSupplyWhatTheInitialConfigurationLacks(t *testing.T) {
	polled(t, func(w *world, v *vendor) {
		// The identity server is a web server, and no proxy.
		v.rewrite(initialPath, "<anyExt>.*</anyExt>", "", "<kms>.*</kms>", "<kms>sip:kms@example.org</kms>",
			"<http-proxy(/>|></http-proxy>)", "<http-proxy>idms.example.org</http-proxy>")
		ann := v.started("ann")
		time.Sleep(10 * time.Second)
		ann.want(!ann.Status().Ready && strings.Contains(ann.wantStep(mcptt.StepAuthorization, mcptt.StepFailed).Problem, "onnet.psi"), "the setting for the PSI named")
		ann.want(strings.Contains(ann.wantStep(mcptt.StepKeys, mcptt.StepAbsent).Problem, "logon.kms_url") && ann.warnsOf("kms"), "the setting for the KMS named")
		ann.want(ann.isIn(fire) && ann.warnsOf("requests go directly"), "the documents, and a word on the proxy")
		ann.config.OnNet.PSI = "sip:mcptt@example.org"
		_, err := ann.Settings().Reload(ann.config, "test")
		w.check(err)
		time.Sleep(time.Minute)
		ann.want(strings.Contains(ann.Status().OnNet.Problem, "no keys from the KMS"), "the keys named, which the system's signalling needs")
		_, err = ann.ImportKeys(w.site.Keys(ann.Host.User))
		w.check(err)
		ann.readyWithin(time.Minute)

		bob := v.radio("bob", func(c *mcptt.Config) {
			c.OnNet.PSI, c.Logon.KMSURL = "sip:mcptt@example.org", "https://kms.example.org"
		})
		bob.callsProtected(w.radio("cat", serverOnly))
		bob.want(bob.Status().Logon.Problem == "" && bob.warnsOf("requests go directly"), "only a word on the proxy")
	})
}

func TestMissingUEConfigurationStopsNothing(t *testing.T) {
	polled(t, func(w *world, v *vendor) {
		v.refuse(uePath, http.StatusNotFound)
		ann := v.radio("ann")
		ann.want(ann.wantStep(mcptt.StepUEConfiguration, mcptt.StepAbsent).Failures == 0 && ann.Status().Logon.Problem == "", "no problem")
		ann.callsGroup(fire, w.radio("bob", serverOnly), mcptt.OnNetwork)

		v.rewrite(uePath, `(N4>)\d+`, "${1}3")
		time.Sleep(poll + time.Second)
		ann.want(ann.Settings().Config().MaxGroupCalls == 3, "the document once it is there")

		v.refuse(uePath, http.StatusNotFound)
		time.Sleep(poll + time.Second)
		problem := ann.wantStep(mcptt.StepUEConfiguration, mcptt.StepAbsent).Problem
		ann.want(ann.Settings().Config().MaxGroupCalls == 3 && strings.Contains(problem, "last good copy"), "the deleted document in use, and a word on that")
	})
}

func TestAGroupIsProtectedUntilTheServerHasSaidOtherwise(t *testing.T) {
	polled(t, func(w *world, v *vendor) {
		v.refuse(groupPath, http.StatusServiceUnavailable)
		ann, bob := v.started("ann"), w.radio("bob", serverOnly)
		for range 2 {
			ann.readyWithin(time.Minute)
			_, err := ann.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(fire)})
			ann.want(errors.Is(err, mcptt.ErrWrongState), "no call in clear")
			ann.want(strings.Contains(ann.wantStep(mcptt.StepGroups, mcptt.StepFailed).Problem, "counts as protected"), "a word on why")
			ann.restart()
		}
		ann.readyWithin(time.Minute)
		_, err := ann.RaiseAlert(fire)
		w.check(err)
		time.Sleep(time.Second)
		bob.want(len(bob.Alerts()) == 1, "the alert")

		// A group that has no document is in clear, and no outage changes that.
		v.refuse(groupPath, http.StatusNotFound)
		time.Sleep(time.Minute)
		ann.wantStep(mcptt.StepGroups, mcptt.StepAbsent)
		ann.want(len(ann.Status().GroupKeys) == 0, "the group in clear")
		v.refuse(groupPath, http.StatusServiceUnavailable)
		ann.restart()
		ann.readyWithin(time.Minute)
		bob.callsGroup(fire, ann.radio, mcptt.OnNetwork)
	})
}

var badBodies = map[string]func(*answer){
	"cut short":    func(a *answer) { a.body = a.body[:len(a.body)/2] },
	"empty":        func(a *answer) { a.body = "" },
	"a web page":   func(a *answer) { a.body = "<html><body>Back soon</body></html>" },
	"another kind": func(a *answer) { a.body = `<group><list-service uri="sip:other@example.org"/></group>` },
}

func TestBadDocumentLeavesTheLastGoodOne(t *testing.T) {
	for name, spoil := range badBodies {
		t.Run(name, func(t *testing.T) {
			polled(t, func(w *world, v *vendor) {
				w.system.SetUser(mcptttest.SystemUser{Name: "ann", Password: password, Withdrawn: []mcptt.Permission{mcptt.AllowAlert}})
				ann := v.radio("ann")
				v.edit(initialPath, spoil)
				v.edit(profilePath, spoil)
				for range 2 {
					time.Sleep(time.Minute)
					for _, step := range []mcptt.LogonStep{mcptt.StepInitialConfiguration, mcptt.StepUserProfile} {
						ann.want(strings.Contains(ann.wantStep(step, mcptt.StepFailed).Problem, "last good copy"), "a word on the last good copy")
					}
					_, err := ann.RaiseAlert(fire)
					ann.want(errors.Is(err, mcptt.ErrNotPermitted) && ann.isIn(fire) && ann.Status().Ready, "service, by the last profile")
					ann.restart()
				}
			})
		})
	}
}

func TestADocumentThatSaysNothingLeavesTheLastGoodOne(t *testing.T) {
	polled(t, func(w *world, v *vendor) {
		w.system.SetUser(mcptttest.SystemUser{Name: "ann", Password: password, Withdrawn: []mcptt.Permission{mcptt.AllowAlert}})
		ann := v.radio("ann")
		v.edit(initialPath, func(a *answer) { a.body = "<mcptt-UE-initial-configuration/>" })
		v.edit(profilePath, func(a *answer) { a.body = "<mcptt-user-profile/>" })
		v.edit(groupPath, badBodies["another kind"])
		time.Sleep(time.Minute)
		for _, step := range []mcptt.LogonStep{mcptt.StepInitialConfiguration, mcptt.StepUserProfile, mcptt.StepGroups} {
			ann.want(strings.Contains(ann.wantStep(step, mcptt.StepFailed).Problem, "last good copy"), "a word on the last good copy")
		}
		_, err := ann.RaiseAlert(fire)
		ann.want(errors.Is(err, mcptt.ErrNotPermitted) && ann.isIn(fire), "the last profile")
	})
}

func TestBadFirstDocumentIsNotKept(t *testing.T) {
	for name, spoil := range badBodies {
		t.Run(name, func(t *testing.T) {
			polled(t, func(_ *world, v *vendor) {
				v.edit(initialPath, spoil)
				v.edit(servicePath, spoil)
				ann := v.started("ann")
				time.Sleep(time.Second)
				ann.wantStep(mcptt.StepInitialConfiguration, mcptt.StepFailed)
				v.rewrite(initialPath)
				ann.readyWithin(5 * time.Second)
				ann.wantStep(mcptt.StepServiceConfiguration, mcptt.StepFailed)
				ann.want(ann.isIn(fire), "the other documents")
			})
		})
	}
}

// Another release may have stored what this one cannot read.
func TestBadStoredDocumentIsFetchedAgain(t *testing.T) {
	polled(t, func(w *world, v *vendor) {
		ann := v.radio("ann")
		w.check(ann.Close())
		dir, err := statedir.Open(ann.config.StateDir)
		w.check(err)
		var stored map[string]any
		_, err = dir.Read(logon.DocumentsFile, &stored)
		w.check(err)
		stored["documents"].([]any)[1].(map[string]any)["body"] = []byte("<cut")
		w.check(errors.Join(dir.Write(logon.DocumentsFile, stored), dir.Close()))
		ann.restart()
		ann.readyWithin(time.Second)
		time.Sleep(time.Second)
		ann.want(ann.isIn(fire) && ann.Status().Logon.Problem == "", "the other documents, and no problem")
		ann.wantStep(mcptt.StepUEConfiguration, mcptt.StepDone)
	})
}

// setProfiles gives the user two. That of index 0 has the group rescue, and the other fire.
func (v *vendor) setProfiles(states [2]string) {
	v.w.system.SetGroup(mcptttest.SystemGroup{ID: rescue, Members: []string{"ann"}})
	for index, state := range states {
		pairs := []string{`user-profile-index="1"`, fmt.Sprintf(`user-profile-index="%d"`, index)}
		pairs = append(pairs, string(fire+"|"+rescue), string([]mcptt.GroupID{rescue, fire}[index]))
		if !strings.Contains(state, "pre-selected") {
			pairs = append(pairs, "<Pre-selected-indication(/>|></Pre-selected-indication>)", "")
		}
		if strings.Contains(state, "disabled") {
			pairs = append(pairs, "<Status>true", "<Status>false")
		}
		v.rewrite(fmt.Sprintf("profile-%d.xml", index), pairs...)
	}
}

func (c *customer) wantProfile(index int) {
	c.w.Helper()
	c.want(c.isIn(rescue) == (index == 0) && c.isIn(fire) == (index == 1), fmt.Sprint("the groups of profile ", index))
	published := regexp.MustCompile(`selected-user-profile-index>\s*(?:<[^>]*>)?(\d+)`).FindAllStringSubmatch(c.sent.String(), -1)
	c.want(len(published) > 0 && published[len(published)-1][1] == fmt.Sprint(index), fmt.Sprint("index ", index, " published last, not ", published))
}

func TestWhichProfileIsUsed(t *testing.T) {
	for _, row := range []struct {
		states     [2]string
		configured *uint8
		want       int
	}{
		{[2]string{"enabled", "enabled"}, nil, 1},
		{[2]string{"pre-selected", "enabled"}, nil, 0},
		{[2]string{"pre-selected and disabled", "enabled"}, nil, 1},
		{[2]string{"enabled", "pre-selected and disabled"}, nil, 0},
		{[2]string{"enabled", "pre-selected"}, new(uint8(0)), 0},
	} {
		t.Run(fmt.Sprint(row.states, row.configured != nil), func(t *testing.T) {
			polled(t, func(_ *world, v *vendor) {
				v.setProfiles(row.states)
				v.radio("ann", func(c *mcptt.Config) { c.Logon.ProfileIndex = row.configured }).wantProfile(row.want)
			})
		})
	}
}

func TestProfileInUseFollowsTheServer(t *testing.T) {
	polled(t, func(_ *world, v *vendor) {
		v.setProfiles([2]string{"enabled", "pre-selected"})
		ann := v.radio("ann")
		change := func(zero, one string, want int) {
			v.w.Helper()
			v.setProfiles([2]string{zero, one})
			for range 3 {
				time.Sleep(poll + time.Second)
				ann.wantProfile(want)
			}
		}
		change("pre-selected", "enabled", 0)
		change("disabled", "enabled", 1)
		change("disabled", "disabled", 1)
		ann.want(strings.Contains(ann.wantStep(mcptt.StepUserProfile, mcptt.StepFailed).Problem, "disabled"), "the reason")
	})
}

func TestProfileThatWasLeftIsNotReturnedTo(t *testing.T) {
	polled(t, func(_ *world, v *vendor) {
		v.setProfiles([2]string{"enabled", "pre-selected"})
		ann := v.radio("ann")
		ann.restart()
		v.setProfiles([2]string{"pre-selected", "disabled"})
		time.Sleep(time.Minute)
		v.setProfiles([2]string{"pre-selected", "enabled"})
		time.Sleep(time.Minute)
		ann.want(ann.isIn(rescue), "the pre-selected profile")
	})
}

func TestNewPSIWaitsOnlyForTheCall(t *testing.T) {
	polled(t, func(w *world, v *vendor) {
		const moved = "sip:moved@example.org"
		ann, bob := v.radio("ann"), w.radio("bob", serverOnly)
		_, err := ann.RaiseAlert(fire)
		w.check(err)
		call := ann.dial(mcptt.KindGroup, mcptt.Target(fire))
		v.rewrite(initialPath, "(<Server-URI>)[^<]*", "${1}"+moved)
		time.Sleep(poll + time.Second)
		ann.isHeard(call, bob, mcptt.OnNetwork)
		ann.want(!strings.Contains(ann.sent.String(), moved) && ann.warnsOf("calls have ended") && ann.Status().Logon.Problem == "", "the old PSI, and a warning")

		ann.hangUp(bob)
		time.Sleep(5 * time.Second)
		ann.want(strings.Contains(ann.sent.String(), "PUBLISH "+moved) && ann.Status().Ready && len(ann.Status().Logon.Warnings) == 0, "service at the new PSI")
		ann.want(ann.wantStep(mcptt.StepAuthorization, mcptt.StepDone).Failures == 0, "no failure")
		ann.want(len(ann.Alerts()) == 1 && slices.Contains(ann.Alerts()[0].Networks, mcptt.OnNetwork), "her alert still standing")
		ann.callsGroup(fire, bob, mcptt.OnNetwork)
	})
}

func TestRetryAfterIsObeyed(t *testing.T) {
	polled(t, func(_ *world, v *vendor) {
		v.edit(initialPath, func(a *answer) {
			a.status = http.StatusServiceUnavailable
			a.header.Set("Retry-After", "600")
		})
		start, ann := time.Now(), v.started("ann")
		time.Sleep(599 * time.Second)
		wait := ann.wantStep(mcptt.StepInitialConfiguration, mcptt.StepFailed).RetryAt.Sub(start)
		ann.want(len(v.requests("")) == 1 && wait >= 600*time.Second && wait <= 751*time.Second, fmt.Sprint("one request, and the next in 10 min, not ", wait))
		v.rewrite(initialPath)
		ann.readyWithin(153 * time.Second)
	})
}

func TestRetryAfterDoesNotHurryAPassword(t *testing.T) {
	polled(t, func(_ *world, v *vendor) {
		var posted atomic.Int32
		v.rewrite(initialPath, "https://idms.example.org", vendorOrigin+"/idms")
		v.edit("/idms", func(a *answer) {
			a.status, a.body = http.StatusOK, `<form method="post"><input name="username"><input type="password" name="password"></form>`
			if a.method == http.MethodPost {
				a.status = http.StatusServiceUnavailable
				a.header.Set("Retry-After", "1")
				posted.Add(1)
			}
		})
		ann := v.started("ann")
		time.Sleep(15 * time.Minute)
		// The shortest waits are 15 s, 30 s, 1 min and so on.
		ann.want(posted.Load() >= 4 && posted.Load() <= 6, fmt.Sprint("the password sent 4 to 6 times, not ", posted.Load()))
	})
}

// The lab's notices name the lab's root, which is not the one in the initial configuration.
func TestRootInANoticeGetsNoRequest(t *testing.T) {
	simulate(t, func(w *world) {
		v := w.newVendor()
		ann := v.started("ann", func(c *mcptt.Config) { c.Logon.Poll = 24 * time.Hour })
		var strays atomic.Int32
		ann.Host.Watch(func(p mcptttest.Packet) {
			if p.To.Addr() == w.system.Documents.Host.Addr() {
				strays.Add(1)
			}
		})
		var got lockedBuffer
		ann.Observe(func(e mcptt.Event) { _, _ = fmt.Fprintf(&got, "%s", e.Message.Wire) }, mcptt.EventMessage)
		time.Sleep(time.Minute)
		w.system.SetGroup(mcptttest.SystemGroup{ID: rescue, Members: []string{"ann"}})
		time.Sleep(2 * time.Second)
		ann.want(strings.Contains(got.String(), `xcap-root="`+labOrigin), "a notice with another root")
		ann.want(ann.isIn(rescue) && len(v.requests(string(rescue))) > 0 && strays.Load() == 0, "the change, from the configured root alone")
	})
}

// browse logs in as a person does, and returns the address at which the browser ends.
func (w *world) browse(host *mcptttest.Host, address, name string) string {
	w.Helper()
	browser := web.New(web.Config{Network: host, Roots: w.system.ClientTLS().RootCAs})
	defer browser.Close()
	page, query, _ := strings.Cut(address, "?")
	reply, err := browser.Do(w.Context(), web.Request{
		Method: http.MethodPost, URL: page, KeepRedirect: true, Header: http.Header{"Content-Type": {"application/x-www-form-urlencoded"}},
		Body: []byte(query + "&" + url.Values{"username": {name}, "password": {string(password)}}.Encode()),
	})
	w.check(err)
	return cmp.Or(reply.Location(), &url.URL{}).String()
}

func TestLogOnInABrowser(t *testing.T) {
	simulate(t, func(w *world) {
		pool := w.unstarted("pool", nobody)
		begin := func() string {
			address, err := pool.BeginBrowserLogOn()
			w.check(err)
			return w.browse(pool.Host, address, "ann")
		}
		refused := func(address string, want error) {
			w.Helper()
			err := pool.FinishBrowserLogOn(w.Context(), address)
			pool.want(errors.Is(err, want) && pool.Status().User == "", fmt.Sprintf("%v, not %v", want, err))
		}
		pool.Start()
		time.Sleep(time.Second)
		late := begin()
		time.Sleep(11 * time.Minute)
		refused(late, mcptt.ErrWrongState)
		ended := begin()
		refused(late, mcptt.ErrInvalid)
		refused("%", mcptt.ErrInvalid)

		ctx, stop := context.WithCancel(w.Context())
		w.check(pool.FinishBrowserLogOn(ctx, ended))
		stop()
		pool.readyWithin(time.Second)
		pool.want(errors.Is(pool.FinishBrowserLogOn(w.Context(), ended), mcptt.ErrWrongState), "an address to serve once")
		time.Sleep(2 * time.Hour)
		pool.restart()
		pool.readyWithin(time.Second)
		pool.callsProtected(w.radio("bob", serverOnly))
		pool.want(pool.Status().User == "sip:ann@example.org" && w.system.PasswordsPosted("ann") == 2, "Ann, with no password but the browser's")
	})
}
