package console

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/offnet/monp"
)

const (
	mouseDown, mouseUp = input.DispatchMouseEventTypeMousePressed, input.DispatchMouseEventTypeMouseReleased
	keyDown, keyUp     = input.DispatchKeyEventTypeKeyDown, input.DispatchKeyEventTypeKeyUp
	enter              = "\r"
)

// scene is one subtest, with a tab and a crew of its own.
type scene struct {
	*site
	*tab
	browser context.Context
}

// The scenes share a browser, since starting one is most of their cost.
func TestConsole(t *testing.T) {
	testenv.OnlyLong(t)
	chromium := testenv.Tool(t, "chromium", "chromium")
	if !testenv.InNamespace(t) {
		return
	}
	browser := startBrowser(t, chromium)
	for _, sc := range []struct {
		name string
		play func(scene, *testing.T)
	}{
		{"an emergency call outlives the server", scene.failover},
		{"one burst goes through the server", scene.divert},
		{"by keyboard alone", scene.keyboard},
		{"on a phone, with a peer's markup", scene.phone},
		{"losing the tab releases the floor", scene.tabLoss},
		{"tones sound until they are turned off", scene.tones},
		{"unheard speech is shown, and the emergency buttons stay", scene.unheard},
		{"groups and contacts go by their names", scene.names},
		{"a position is given, and goes stale", scene.position},
		{"an alias is taken over and called", scene.aliases},
		{"one button talks to the selected group", scene.groups},
		{"faults are named", scene.faults},
	} {
		t.Run(sc.name, func(t *testing.T) {
			sc.play(scene{newSite(t), openTab(browser, t), browser}, t)
		})
	}
	t.Run("a user logs on and off", func(t *testing.T) {
		scene{siteWithoutLogins(t), openTab(browser, t), browser}.logon(t)
	})
}

func (s scene) visit(path, token string) {
	s.t.Helper()
	run(s.tab, chromedp.Navigate(s.web.URL+path+"#token="+url.PathEscape(token)))
}

func hasPriority(priority mcptt.Priority) func(mcptt.Call) bool {
	return func(c mcptt.Call) bool { return c.Priority == priority }
}

func (s scene) failover(t *testing.T) {
	run(s.tab, chromedp.EmulateViewport(1440, 830))
	s.visit("/", adminToken)
	s.sees(in("carl", ".server"), "ready")
	s.await(`location.hash === ""`)
	s.click(in("ann", ".dial button"))
	must(t, s.AwaitAll(within(t), "in the call", crew.ActiveOn(mcptt.OnNetwork)))
	s.sees(in("ann", ".route"), "The call is on")
	s.sees(in("ann", ".calls"), "Not protected")

	s.click(in("bob", ".speaker"))
	s.await(`document.querySelectorAll(".speaker[aria-checked=true]").length === 1`)
	x, y := s.aim(in("ann", ".ptt"))
	s.mouse(mouseDown, x, y)
	awaitTone(t, s.carl, microphonePitch, s.ann, mcptt.OnNetwork, mcptt.OffNetwork)
	s.sees(in("ann", ".route"), "Your voice is on both networks")
	s.sees(in("ann", ".ptt"), "on the server and sidelink")
	s.sees(in("bob", ".floor"), "ann is talking")
	s.sees(in("bob", ".members"), "With ann, carl · perhaps others")
	// The meter shows what the playback worklet has played.
	s.await("parseFloat(" + element(in("bob", ".level div")) + ".style.scale) > 0.2")
	s.mouse(mouseUp, 1, 1) // letting go counts off the button too
	awaitFloor(t, s.bob, mcptt.FloorIdle)
	s.sees("#ladder", "Floor Granted")

	s.click(in("ann", ".emergency"))
	s.click("#confirm .yes")
	must(t, s.AwaitAll(within(t), "in an emergency", hasPriority(mcptt.PriorityEmergency)))
	s.sees(in("carl", ".subject"), "Emergency")

	// The server dies in mid-burst.
	s.aim(in("ann", ".ptt"))
	s.click(in("ann", ".name"))
	s.spaceBar(keyDown)
	s.sees(in("ann", ".route"), "Your voice is on both networks")
	s.click("#server-switch")
	s.await(element("#server-switch") + `.ariaChecked === "true"`)
	s.sees(in("ann", ".troubles"), "The server is not carrying your voice")
	s.sees(in("ann", ".route"), "Your voice is on the sidelink only")
	awaitTone(t, s.carl, microphonePitch, s.ann, mcptt.OffNetwork)
	for _, m := range s.Members {
		s.sees(in(m.Name, ".server"), "no answer")
		s.sees(in(m.Name, ".route"), "No dispatcher hears")
		s.sees(in(m.Name, ".subject"), "Emergency")
	}
	s.sees("#ladder", "GROUP CALL ANNOUNCEMENT")
	s.await("(list => list.scrollHeight - list.scrollTop - list.clientHeight < 2)(" + element(".rungs") + ")")
	s.photograph("failover")

	s.spaceBar(keyUp)
	s.click("#server-switch")
	s.sees(in("ann", ".route[data-network=on]"), "The call is on")
	s.sees(in("ann", ".subject"), "Emergency")
}

// A call dialled on the sidelink keeps its user's voice there, though another brings in the server.
func (s scene) divert(t *testing.T) {
	s.visit("/bob/", adminToken)
	_, err := s.bob.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(crew.Group), Network: mcptt.OffNetwork})
	must(t, err)
	joined := awaitCall(t, s.ann, "in the call", func(c mcptt.Call) bool { return c.State == mcptt.Active })
	must(t, s.ann.Press(joined.ID, mcptt.PressOptions{Lease: patience}))
	s.aim(".divert input")
	must(t, s.ann.Release(joined.ID))
	awaitFloor(t, s.bob, mcptt.FloorIdle)
	s.sees(".route", "You talk on the sidelink only")
	s.click(".divert input")
	s.spaceBar(keyDown)
	s.sees(".route", "Your voice is on the server only")
}

func (s scene) keyboard(t *testing.T) {
	run(s.tab, chromedp.EmulateViewport(1100, 760))
	run(s.tab, chromedp.Navigate(s.web.URL+"/ann"))
	s.await(`document.activeElement.id === "token"`)
	s.typeIn(adminToken + enter)
	s.tabTo(".dial select")
	s.typeIn("p\tbob" + enter)
	ringing := awaitCall(t, s.bob, "called", func(c mcptt.Call) bool { return c.Kind == mcptt.KindPrivate })
	if ringing.State == mcptt.Ringing {
		must(t, s.bob.Accept(ringing.ID))
	}
	s.sees(".calls", "Protected end to end")

	// The space bar talks, and does not work the button that has the focus.
	s.tabTo(".hang-up")
	s.aim(".ptt")
	s.spaceBar(keyDown)
	awaitTone(t, s.bob, microphonePitch, s.ann, mcptt.OnNetwork)
	s.photograph("desktop")
	s.spaceBar(keyUp)
	awaitFloor(t, s.bob, mcptt.FloorIdle)

	// Enter twice, however slowly, is no emergency.
	s.tabTo(".emergency")
	s.typeIn(enter)
	s.aim("#confirm .yes")
	s.photograph("question")
	s.typeIn(enter)
	s.await("!" + element("#confirm") + ".open")

	s.tabTo(".raise")
	s.typeIn(enter)
	s.tabTo("#confirm .yes")
	s.typeIn(enter)
	s.sees(".alerts", "Your emergency alert")
	s.sees(".alerts", "acknowledged by the server")
	if alerts, calls := s.ann.Alerts(), s.ann.Calls(); len(alerts) != 1 || len(calls) != 1 || calls[0].Priority != mcptt.PriorityNormal {
		t.Errorf("want one alert and one normal call, got %+v and %+v", alerts, calls)
	}
	s.tabTo(".cancel")
	s.typeIn(enter)
	s.tabTo("#confirm .yes")
	s.typeIn(enter)
	s.await("!" + element(".alerts li"))

	s.tabTo(".hang-up")
	s.typeIn(enter)
	s.sees(".news", "you hung up")
	must(t, s.bob.AwaitIdle(within(t)))
}

func (s scene) phone(t *testing.T) {
	const width = 320
	run(s.tab, chromedp.EmulateViewport(width, 640, chromedp.EmulateMobile, chromedp.EmulateTouch))
	s.visit("/ann/", adminToken)
	ring := func() {
		_, err := s.bob.Dial(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(s.ann.User), Commencement: mcptt.Manual})
		must(t, err)
		s.sees(".calls", "Ringing from bob")
	}
	ring()
	s.photograph("phone-ringing")
	run(s.tab, chromedp.TapXY(s.aim(".reject")))
	s.sees(".news", "you rejected it")
	s.hangUpAll(t)
	ring()
	run(s.tab, chromedp.TapXY(s.aim(".accept")))
	awaitCall(t, s.bob, "answered", crew.ActiveOn(mcptt.OnNetwork))

	x, y := s.aim(".ptt")
	call(s.tab, input.DispatchTouchEvent, input.DispatchTouchEventParams{Type: input.DispatchTouchEventTypeTouchStart, TouchPoints: []*input.TouchPoint{{X: x, Y: y}}})
	awaitTone(t, s.bob, microphonePitch, s.ann, mcptt.OnNetwork)
	call(s.tab, input.DispatchTouchEvent, input.DispatchTouchEventParams{Type: input.DispatchTouchEventTypeTouchEnd, TouchPoints: []*input.TouchPoint{}})
	awaitFloor(t, s.bob, mcptt.FloorIdle)

	// No client of ours would take such a name, so the alert is made by hand.
	name := `<img/src=x/onerror=console.error(1)><b>` + strings.Repeat("W", 60) + `</b>&amp;@example.net`
	const organization = `"><script>console.error(2)</script>`
	s.sendOnSidelink(t, &monp.GroupEmergencyAlert{Group: monp.GroupID(crew.Group), Originator: monp.UserID("sip:" + name), Organization: organization})
	s.sees(".alerts .title", name)
	s.sees(".alerts .about", organization)
	s.await("!" + element("main img, main script, .title b"))
	run(s.tab, chromedp.TapXY(s.aim("summary")))
	s.sees(".sessions", "in use")
	s.sees(".history", "you rejected it")
	s.fitsItsWidth(width)
	s.showsEmergencyButtons("phone")

	s.visit("/", adminToken)
	s.sees(in("carl", ".alerts"), name)
	s.fitsItsWidth(width)
}

func (s scene) names(t *testing.T) {
	s.visit("/ann/", adminToken)
	s.sees(".name", "ann")
	const bob = "<b>Bob</b> Krüger"
	_, err := s.ann.Settings().Patch([]byte(`{"display_name": "Ann Müller", "groups": {"`+string(crew.Group)+`": {"name": "Löschzug"}},
		"contacts": [{"id": "`+string(s.bob.User)+`", "name": "`+bob+`"}]}`), mcptt.ChangeOptions{})
	must(t, err)
	s.sees(".name", "Ann Müller")
	s.await(element("datalist option") + `.text === "Löschzug"`)
	s.await(`(form => { form.kind.value = "private"; form.kind.onchange(); form.target.focus(); return true })(` + element(".dial") + `.elements)`)
	s.await(element("datalist option") + `.value === "bob"`)
	s.typeIn(bob + enter)
	awaitCall(t, s.bob, "called", crew.ActiveOn(mcptt.OnNetwork))
	s.sees(".calls .title", bob)
	s.await("!" + element(".title b, datalist b"))
}

func (s scene) sendOnSidelink(t *testing.T, message monp.Message) {
	const port = 8809
	wire, err := monp.Append(nil, message, monp.Hexadecimal)
	must(t, err)
	// A source address on loopback keeps the multicast on that interface.
	from := net.UDPAddrFromAddrPort(netip.AddrPortFrom(testenv.Loopback(t), 0))
	group := s.ann.Settings().Config().Groups[0].Multicast
	conn, err := net.DialUDP("udp4", from, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, port)))
	must(t, err)
	_, err = conn.Write(wire)
	must(t, err)
	must(t, conn.Close())
}

// The space bar is never let go, so only the loss can have freed the floor.
func (s scene) tabLoss(t *testing.T) {
	s.groupCall(t)
	s.visit("/ann/", adminToken)
	lifecycle := func(state page.SetWebLifecycleStateState) {
		call(s.tab, page.SetWebLifecycleState, page.SetWebLifecycleStateParams{State: state})
	}
	loses := func(how string, lose func()) {
		t.Log(how)
		call(s.tab, page.BringToFront, cdp.Empty{})
		s.aim(".ptt")
		s.spaceBar(keyDown)
		awaitFloor(t, s.bob, mcptt.FloorTaken)
		lose()
		awaitFloor(t, s.bob, mcptt.FloorIdle)
	}
	// A headless window has no other window to lose the focus to.
	loses("blurred", func() { s.await(`dispatchEvent(new Event("blur"))`) })
	loses("hidden", func() {
		call(openTab(s.browser, t), page.BringToFront, cdp.Empty{})
		s.await("document.hidden")
	})
	s.frozen = true
	loses("frozen", func() { lifecycle(page.SetWebLifecycleStateStateFrozen) })
	s.close()

	s.tab = openTab(s.browser, t)
	s.visit("/ann/", adminToken)
	loses("closed", s.close)
}

func (s scene) faults(t *testing.T) {
	s.failedRequests = true
	s.visit("/ann/", adminToken)
	s.aim(".dial button")
	s.unplug()
	s.sees(".link-problem", "The daemon is unreachable")
	s.sees(".server", "unknown")
	s.click("h1") // the first click starts the sound, whose worklets cannot load now
	select {
	case <-s.workletFailed:
	case <-within(t).Done():
		t.Fatal("the click did not try to start the sound")
	}
	s.photograph("unreachable")
	s.groupCall(t)
	s.unplugged.Store(false)
	s.sees(".calls", "Group call · fire")
	// Only a resumed stream can have what was sent meanwhile.
	s.sees("#ladder", "Connect")
	s.click("#microphone")
	s.await(element("#microphone") + `.ariaChecked === "true" && ` + element("#sound-hint") + ".hidden")

	s.click("#sign-out")
	s.await(`document.activeElement.id === "token"`)
	s.typeIn("wrong" + enter)
	s.sees("#token-problem", "refused that token")
	s.photograph("sign-in")
	s.typeIn(readToken + enter)
	s.sees(".link-problem", "read-only")
	s.sees(".server", "ready")

	s.allowMicrophone(false)
	s.click("#sign-out")
	s.await(`document.activeElement.id === "token"`)
	s.typeIn(adminToken + enter)
	s.click("#microphone")
	s.sees("#audio-problem", "The microphone was refused")

	for token, want := range map[string]int{readToken: http.StatusUnauthorized, adminToken: http.StatusBadRequest} {
		request := httptest.NewRequest(http.MethodPut, "/demo/server", strings.NewReader("{}"))
		request.Header.Set("Authorization", "Bearer "+token)
		reply := httptest.NewRecorder()
		if s.web.Config.Handler.ServeHTTP(reply, request); reply.Code != want {
			t.Errorf("the server's switch answered %q with %d, want %d", token, reply.Code, want)
		}
	}
}
