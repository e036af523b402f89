package onnet_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

// meeting is Ann in Bob's group call, on a scripted server.
type meeting struct {
	*script
	pes, dialog *peer
	d           *device
	c           call
}

func newMeeting(t *testing.T) *meeting {
	m := &meeting{}
	m.script, m.pes, m.d = scripted(t, func(d *device) { d.profile.Participants, d.config.SessionExpires = true, 24*time.Hour })
	m.pes.acknowledged(connect(call1, fire, bob), mbcp.Accepted)
	m.c = m.d.nth(1)
	return m
}

func (m *meeting) subscribed() {
	subscribe := m.expect("SUBSCRIBE")
	m.reply(subscribe, 200, "", "Contact: <"+call1+">")
	m.dialog = m.peerOf(subscribe)
}

// conferenceInfo takes users as "bob", or as "bob disconnected" or "bob deleted".
func conferenceInfo(state string, version int, users ...string) string {
	text := fmt.Sprintf(`<c:conference-info xmlns:c="urn:ietf:params:xml:ns:conference-info" entity=%q state=%q version="%d"><c:users>`, fire, state, version)
	for _, user := range users {
		switch name, status, _ := strings.Cut(user, " "); status {
		case "deleted":
			text += `<c:user entity="sip:` + name + `@x" state="deleted"/>`
		default:
			text += `<c:user entity="sip:` + name + `@x"><c:endpoint><c:status>` + status + `</c:status></c:endpoint></c:user>`
		}
	}
	return text + "</c:users></c:conference-info>"
}

func (m *meeting) notify(body string) {
	m.t.Helper()
	m.dialog.ask("NOTIFY", 200, body, "Event: conference", "Subscription-State: active", "Content-Type: application/conference-info+xml")
}

func (m *meeting) list() *core.Conference {
	synctest.Wait()
	return m.c.reaches(ptt.Active).Conference
}

func (m *meeting) lists(users string, current bool) {
	m.t.Helper()
	list := m.list()
	if got := strings.NewReplacer("sip:", "", "@x", "").Replace(fmt.Sprint(list.Users)); got != users || (list.Err == nil) != current {
		m.t.Fatalf("the list is %s (%v), want %s", got, list.Err, users)
	}
}

func TestConferenceStateIsKeptInStep(t *testing.T) {
	simulate(t, func(t *testing.T) {
		m := newMeeting(t)
		m.staysSilent(999 * time.Millisecond)
		m.subscribed()
		m.dialog.ask("NOTIFY", 200, "--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n"+groupFromBob+
			"\r\n--b\r\nContent-Type: application/conference-info+xml\r\n\r\n"+conferenceInfo("full", 7, "bob connected", "ann on-hold", "eve alerting")+
			"\r\n--b--\r\n", "Event: conference", "Subscription-State: active")
		m.lists("[ann bob]", true)
		m.notify(conferenceInfo("partial", 8, "cat connected", "bob disconnected"))
		m.notify(conferenceInfo("partial", 8, "stale connected"))
		m.notify(conferenceInfo("partial", 9, "dan", "cat deleted"))
		m.lists("[ann dan]", true)
		m.staysSilent(time.Minute)

		for _, spoilt := range []string{conferenceInfo("partial", 11), "<conference-info><users>"} {
			m.notify(spoilt)
			m.lists("[ann dan]", false)
			m.reply(m.expect("SUBSCRIBE"), 200, "")
			m.notify(conferenceInfo("full", 1, "dan", "ann"))
			m.lists("[ann dan]", true)
		}

		m.c.hangup()
		farewell := m.expect("SUBSCRIBE")
		equal(t, "Expires", farewell.get("Expires"), "0")
		m.reply(farewell, 200, "")
		m.dialog.ask("NOTIFY", 200, "", "Event: conference", "Subscription-State: terminated")
	})
}

func TestAUserStaysWhileOneDeviceIsInTheCall(t *testing.T) {
	simulate(t, func(t *testing.T) {
		m, version := newMeeting(t), 1
		m.subscribed()
		m.notify(conferenceInfo("full", version, "ann connected", "eve alerting"))
		change := func(user, inside, want string) {
			t.Helper()
			version++
			m.notify(fmt.Sprintf(`<conference-info state="partial" version="%d"><users state="partial">`+
				`<user entity="sip:%s@x" state="partial">%s</user></users></conference-info>`, version, user, inside))
			m.lists(want, true)
		}
		change("bob", `<endpoint entity="car"><status>connected</status></endpoint>`, "[ann bob]")
		change("bob", `<endpoint entity="belt"><status>connected</status></endpoint>`, "[ann bob]")
		change("bob", `<endpoint entity="car" state="deleted"/>`, "[ann bob]")
		change("eve", `<display-text>Eve</display-text><endpoint entity="desk" state="partial"/>`, "[ann bob]")
		change("bob", `<endpoint entity="belt" state="partial"><status>disconnected</status></endpoint>`, "[ann]")
		change("ann", `<endpoint entity="named only now" state="deleted"/>`, "[]")
	})
}

func TestConferenceListIsBounded(t *testing.T) {
	simulate(t, func(t *testing.T) {
		m := newMeeting(t)
		m.subscribed()
		m.notify(conferenceInfo("full", 1))
		for version := 2; version < 8; version++ {
			var users []string
			for i := range 50 {
				users = append(users, fmt.Sprint("u", version, "-", i))
			}
			m.notify(conferenceInfo("partial", version, users...))
			list, all := m.list(), 50*(version-1)
			if len(list.Users) != min(all, core.MaxParticipants) || list.Truncated != (all > core.MaxParticipants) {
				t.Fatalf("of %d users %d are listed, truncated %v", all, len(list.Users), list.Truncated)
			}
		}
		m.notify(conferenceInfo("full", 8, "ann"))
		equal(t, "truncated", m.list().Truncated, false)
		m.notify(strings.Replace(conferenceInfo("full", 9, "ann"), "<c:users>", "<c:conference-state><c:user-count>2</c:user-count></c:conference-state><c:users>", 1))
		equal(t, "truncated by the server", m.list().Truncated, true)
	})
}

func TestRefusedConferenceLeavesTheCallAlone(t *testing.T) {
	for name, refuse := range map[string]func(*meeting){
		"138": func(m *meeting) { m.reply(m.expect("SUBSCRIBE"), 403, "", `Warning: 399 cf "138 not allowed"`) },
		"137": func(m *meeting) { m.reply(m.expect("SUBSCRIBE"), 404, "", `Warning: 399 cf "137 no such call"`) },
		"489": func(m *meeting) { m.reply(m.expect("SUBSCRIBE"), 489, "") },
		"noresource": func(m *meeting) {
			m.subscribed()
			m.notify(conferenceInfo("full", 1, "ann"))
			m.dialog.ask("NOTIFY", 200, "", "Event: conference", "Subscription-State: terminated;reason=noresource")
		},
	} {
		simulateAs(t, name, func(t *testing.T) {
			m := newMeeting(t)
			refuse(m)
			m.staysSilent(10 * time.Minute)
			m.lists("[]", false)

			m.c.hangup()
			m.reply(m.expect("REFER"), 200, "")
			time.Sleep(time.Second)
			m.pes.acknowledged(connect(call2, fire, bob), mbcp.Accepted)
			if m.c = m.d.nth(2); name != "489" {
				m.subscribed()
				return
			}
			m.staysSilent(time.Minute)
			m.lists("[]", false)
		})
	}
}

func TestFailingConferenceIsAskedEverMoreSeldom(t *testing.T) {
	for name, fail := range map[string]func(*meeting, *message){
		"500": func(m *meeting, subscribe *message) { m.reply(subscribe, 500, "") },
		"never whole": func(m *meeting, subscribe *message) {
			if m.reply(subscribe, 200, "", "Contact: <"+call1+">"); m.dialog == nil {
				m.dialog = m.peerOf(subscribe)
			}
			m.notify(conferenceInfo("partial", 5, "bob"))
		},
	} {
		simulateAs(t, name, func(t *testing.T) {
			m, asked := newMeeting(t), 0
			for end := time.After(5 * time.Minute); end != nil; {
				select {
				case subscribe := <-m.inbox:
					asked++
					fail(m, subscribe)
				case <-end:
					end = nil
				}
			}
			if asked < 2 || asked > 11 || m.list().Err == nil {
				t.Errorf("asked %d times in five minutes, with %+v", asked, m.list())
			}
		})
	}
}
