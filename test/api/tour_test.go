package api

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

const (
	sipPassword = "hush-password"
	accessToken = "hush-access-token"
)

func onBothNetworks(t *testing.T) (ann, bob *node) {
	return pair(t, mcptttest.ClientOptions{Configure: func(config *mcptt.Config) {
		config.OnNet.Password, config.OnNet.AccessToken = sipPassword, accessToken
	}})
}

func readFile(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// TestTour has every operation succeed once, and so checks its reply, and every
// event on the way, against openapi.yaml.
func TestTour(t *testing.T) {
	simulate(t, func(t *testing.T) {
		ann, bob := onBothNetworks(t)
		for _, path := range []string{"//healthz", "//readyz", "//metrics", "/openapi.yaml"} {
			ann.want(200, "GET", path, "")
		}
		ann.want(200, "GET", "/status", "").has(t, `"registration":"registered"`, `"version"`)
		ann.want(200, "GET", "/calls", "").has(t, `{"items":[]}`)

		tourSessions(t, ann)
		tourGroupCall(t, ann, bob)
		tourRinging(t, ann, bob)
		tourAlerts(t, ann, bob)
		tourAliases(t, ann, bob)
		tourLocation(t, ann)
		tourGroups(t, ann, bob)
		tourSettings(t, ann)
		ann.want(200, "GET", "/trace.pcapng", "")
		carl := tourLogon(t)

		for _, n := range []*node{ann, bob, carl} {
			events := n.follow("?types=all", "Last-Event-ID", "0")
			_ = n.client.Close()
			for _, more := events.next(); more; _, more = events.next() {
				continue
			}
		}
		for path, item := range spec().Paths.Map() {
			for method := range item.Operations() {
				guide := ann
				if strings.HasPrefix(path, v1+"/logon") {
					guide = carl
				}
				if _, done := guide.succeeded.Load(method + " " + path); !done && path != v1+"/voice" {
					t.Errorf("the tour leaves out %s %s", method, path)
				}
			}
		}
	})
}

func tourSessions(t *testing.T, ann *node) {
	var session mcptt.Session
	ann.want(201, "POST", "/sessions", "").into(t, &session)
	ann.await("a second session", func() bool {
		sessions := ann.client.Sessions()
		return len(sessions) == 2 && sessions[1].State == mcptt.SessionNotInUse
	})
	ann.want(200, "GET", "/sessions", "").has(t, `"s1"`, `"s2"`)
	ann.want(200, "GET", "/sessions/"+string(session.ID), "").has(t, "not-in-use")
	ann.want(204, "DELETE", "/sessions/"+string(session.ID), "")
	ann.await("its release", func() bool { return len(ann.client.Sessions()) == 1 })
}

func tourGroupCall(t *testing.T, ann, bob *node) {
	ann.want(201, "POST", "/calls", callFire).has(t, `"id":"c1"`, `"network":"on"`)
	ann.awaitCall("c1", quiet)
	bob.awaitCall("c1", quiet)
	ann.want(200, "PUT", "/calls/c1/ptt", "").has(t, `"pressed":true`)
	bob.awaitCall("c1", func(c mcptt.Call) bool { return c.Floor.Talker == "sip:ann@example.org" })
	bob.want(200, "GET", "/calls", "").has(t, `"state":"taken"`)
	ann.want(204, "DELETE", "/calls/c1/ptt", "")
	ann.awaitCall("c1", quiet)
	ann.want(200, "GET", "/calls/c1/audio", "")
	ann.want(200, "POST", "/calls/c1/audio", toneFile(t, 2)).has(t, `"seconds":0.04`)
	for _, priority := range []mcptt.Priority{mcptt.PriorityEmergency, mcptt.PriorityNormal} {
		ann.want(200, "PUT", "/calls/c1/priority", `{"priority": "`+string(priority)+`"}`)
		for _, n := range []*node{ann, bob} {
			n.awaitCall("c1", func(c mcptt.Call) bool { return c.Priority == priority })
		}
	}
	ann.want(409, "POST", "/calls/c1/accept", "").has(t, "ringing")
	ann.want(204, "DELETE", "/calls/c1", "")
	ann.awaitCall("c1", ended)
	ann.want(200, "GET", "/calls/c1", "").has(t, `"cause":"hangup"`)
	ann.want(200, "GET", "/history", "").has(t, `"id":"c1"`)
	ann.want(200, "GET", "/directory", "").has(t, `"groups":[{"id":"`+fire+`","name":""}`, `"contacts":[]`)
	bob.do("DELETE", "/calls/c1", "") // unless the server has ended it first
	bob.awaitCall("c1", ended)
}

func tourRinging(t *testing.T, ann, bob *node) {
	const ringAnn = `{"kind": "private", "target": "sip:ann@example.org", "commencement": "manual", "network": "off"}`
	bob.want(201, "POST", "/calls", ringAnn)
	ann.awaitCall("c2", ringing)
	ann.want(200, "POST", "/calls/c2/reject", "")
	if call := bob.awaitCall("c2", ended); call.Cause != mcptt.CauseRejected {
		t.Errorf("a rejected call ended with %s", call.Cause)
	}
	bob.want(201, "POST", "/calls", ringAnn)
	ann.awaitCall("c3", ringing)
	ann.want(200, "POST", "/calls/c3/accept", "")
	bob.awaitCall("c3", active)
	bob.want(204, "DELETE", "/calls/c3", "")
	ann.awaitCall("c3", ended)
}

func tourAlerts(t *testing.T, ann, bob *node) {
	ann.want(201, "POST", "/alerts", `{"group": "`+fire+`"}`).has(t, `"own":true`)
	bob.await("the alert", func() bool { return len(bob.client.Alerts()) == 1 })
	bob.want(200, "GET", "/alerts", "").has(t, `"user":"sip:ann@example.org"`, `"own":false`)
	ann.want(200, "GET", "/alerts", "")
	ann.want(200, "GET", "/alerts/a1", "")
	ann.want(204, "DELETE", "/alerts/a1", "")
	bob.await("its end", func() bool { return len(bob.client.Alerts()) == 0 })
}

func tourSettings(t *testing.T, ann *node) {
	const leaf = "/mo/OffNetwork/Timers/TFG1"
	config := ann.want(200, "GET", "/config", "", as(readToken)...)
	if strings.Contains(string(config.body), "hush") {
		t.Errorf("a secret is in %s", config.body)
	}
	etag := config.header.Get("ETag")
	ann.want(200, "PATCH", "/config?dry_run", `{"timers": {"TFG1": "300ms"}}`).has(t, `"changed":["timers.TFG1"]`)
	ann.want(200, "GET", leaf, "").has(t, `"value":150`)
	ann.want(200, "PATCH", "/config", `{"timers": {"TFG1": "200ms"}}`, "If-Match", etag)
	ann.want(412, "PUT", leaf, `{"value": 250}`, "If-Match", etag)
	ann.want(200, "GET", "/mo/OffNetwork%2FTimers%2FTFG1", "").has(t, `"value":200`, `"source":"stored"`)
	ann.want(200, "PUT", leaf, `{"value": null}`)
	ann.want(200, "GET", leaf, "").has(t, `"value":150`)
	ann.want(200, "GET", "/mo/", "").has(t, `"items"`, "OffNetwork/Timers/TFP1")
	ann.want(200, "GET", "/mo/Groups/"+fire+"/OffNetwork/MaxDuration", "")

	documents, _ := filepath.Glob(filepath.Join(testenv.Root(t), "deploy", "*", "service-configuration.xml"))
	if len(documents) != 1 {
		t.Fatalf("found the sample documents %v", documents)
	}
	ann.want(200, "POST", "/config/documents?dry_run=true", readFile(t, documents[0])).has(t, `"document":"service-configuration"`)

	ann.want(200, "GET", "/keys", "").has(t, `"periods":[]`)
	ann.want(200, "POST", "/keys", string(ann.site.Keys("sip:ann@example.org"))).has(t, `"kms":"kms.example.org"`)
	ann.want(400, "POST", "/keys", string(ann.site.Keys("sip:bob@example.org")))
	ann.want(200, "PUT", "/mode", `{"mode": "off-network"}`).has(t, `"mode":"off-network"`)
}

func TestWiresharkReadsTheTrace(t *testing.T) {
	t.Parallel()
	tshark := testenv.Tool(t, "tshark", "tshark")
	var capture []byte
	var from string
	bubble.Test(t, func(t *testing.T) {
		ann, bob := onBothNetworks(t)
		tourGroupCall(t, ann, bob)
		tourRinging(t, ann, bob)
		capture, from = ann.want(200, "GET", "/trace.pcapng", "").body, ann.client.Host.Addr().String()
	})
	if text := string(capture); strings.Contains(text, "hush") || !strings.Contains(text, "mcptt-access-token") {
		t.Error("the trace holds a secret, or lacks the message that carried one")
	}
	cmd := exec.CommandContext(t.Context(), tshark, "-n", "-r", "-", "-T", "fields", "-E", "separator=|",
		"-e", "frame.comment", "-e", "sip.CSeq.method", "-e", "rtcp.app.name", "-e", "rtcp.mcptt.granted_partys_id",
		"-e", "udp.dstport", "-e", "_ws.malformed", "-e", "ip.src")
	cmd.Stdin = strings.NewReader(string(capture))
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"sent SIP REGISTER, on-network|REGISTER|||||" + from, "sent SIP REFER, on-network|REFER|",
		"received MCPC Connect, on-network||MCPC|", "received MCPT Floor Granted, on-network||MCPT|",
		"sent MONP PRIVATE CALL ACCEPT, off-network||||8809||" + from,
	} {
		if !strings.Contains(string(out), want) {
			t.Errorf("tshark shows no %q", want)
		}
	}
	if strings.Contains(string(out), "Malformed") || t.Failed() {
		t.Errorf("tshark read:\n%s", out)
	}
}

// A test of package rest holds its writer to the sample, which has every padding.
func TestGopacketReadsTheTrace(t *testing.T) {
	t.Parallel()
	const (
		upperPDU = 252
		// The dissector's name, two addresses and two ports that are all 0, and the end.
		tags = "\x00\x0c\x00\x04sip\x00" + "\x00\x14\x00\x04\x00\x00\x00\x00\x00\x15\x00\x04\x00\x00\x00\x00" +
			"\x00\x19\x00\x04\x00\x00\x00\x00\x00\x1a\x00\x04\x00\x00\x00\x00" + "\x00\x00\x00\x00"
	)
	file, err := pcapgo.NewNgReader(strings.NewReader(readFile(t, "../../rest/testdata/trace.pcapng")), pcapgo.DefaultNgReaderOptions)
	if err != nil || file.LinkType() != upperPDU {
		t.Fatal(file, err)
	}
	for size := range 5 {
		packet, info, options, err := file.ReadPacketDataWithOptions()
		comment := "received SIP " + strings.Repeat("n", size) + ", on-network"
		if err != nil || string(packet) != tags+"wire"[:size] || info.Timestamp.UnixMicro() != 1e15+int64(size) || !slices.Equal(options.Comments, []string{comment}) {
			t.Errorf("packet %d was read as %x, %+v, %+v, %v", size, packet, info, options, err)
		}
	}
	if _, _, err := file.ReadPacketData(); !errors.Is(err, io.EOF) {
		t.Errorf("at the end: %v", err)
	}
}
