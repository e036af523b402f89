package scenario

import (
	"bytes"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
	"github.com/mcptt-go/mcptt/onnet"
)

const (
	xmlToken                = "the-access-token"
	chatGroup mcptt.GroupID = "sip:chat@example.org"
	xmlAlias  mcptt.AliasID = "sip:ladder@example.org"
)

var xmlLevels = map[string]onnet.Protection{
	"encrypted": {Confidentiality: true}, "signed": {Integrity: true}, "encrypted, signed": {Confidentiality: true, Integrity: true},
}

// xmlSite is Ann and Bob at one level of XML protection, with a capture of their SIP.
type xmlSite struct {
	t        *testing.T
	site     *mcptttest.Site
	level    string
	ann, bob *member

	mu sync.Mutex
	// flows has the octets of each direction of each flow, and traces what the clients showed of them.
	flows  map[[2]netip.AddrPort][]byte
	traces []byte
	drops  []string
}

// xmlWay is how SIP gets to the server.
type xmlWay struct {
	core       mcptttest.CoreKind
	sessions   int
	lossy, nat bool
}

var namingLines = regexp.MustCompile(`(?m)^(SIP/2.0|Call-ID:|CSeq:) .*`)

// firstCopies loses the first copy of each SIP datagram but the heartbeat's, and of every
// fifth TCP segment. No chance decides whether a test passes.
func firstCopies() func(mcptttest.Packet) bool {
	seen, segments := map[string]bool{}, 0
	return func(p mcptttest.Packet) bool {
		if p.TCP {
			isNew := len(p.Payload) > 0 && !seen[string(p.Payload)]
			if seen[string(p.Payload)] = true; isNew {
				segments++
			}
			return isNew && segments%5 == 0
		}
		name := string(bytes.Join(namingLines.FindAll(p.Payload, -1), nil))
		if !strings.Contains(name, "CSeq") || strings.Contains(name, "OPTIONS") || seen[name] {
			return false
		}
		seen[name] = true
		return true
	}
}

func newXMLSite(t *testing.T, level string, way xmlWay) *xmlSite {
	x := &xmlSite{t: t, site: mcptttest.NewSite(t, mcptttest.Options{}), level: level, flows: map[[2]netip.AddrPort][]byte{}}
	if way.core != "" {
		x.site.NewCore(way.core)
	}
	t.Cleanup(x.judge)
	return x
}

func (x *xmlSite) add(name string, way xmlWay, options mcptttest.ClientOptions) *member {
	options.Only, options.Unstarted, options.Link = mcptt.OnNetwork, true, mcptttest.Link{Delay: 10 * time.Millisecond}
	if way.lossy {
		options.Link.Drop = firstCopies()
	}
	if way.nat {
		options.NAT = mcptttest.NAT{Timeout: time.Minute}
	}
	own := options.Configure
	options.Configure = func(config *mcptt.Config) {
		config.OnNet.Protect, config.OnNet.Sessions, config.Location = xmlLevels[x.level], &way.sessions, new(scene)
		if options.Password == "" {
			config.OnNet.AccessToken, config.MaySelectFor = xmlToken, []mcptt.UserID{"sip:bob@example.org"}
			config.Groups = append(config.Groups, mcptt.GroupConfig{ID: chatGroup})
		}
		if own != nil {
			own(config)
		}
	}
	options.Keys = options.Password == ""
	m := newMember(x.t, x.site, name, options)
	m.Host.Watch(func(p mcptttest.Packet) {
		x.mu.Lock()
		defer x.mu.Unlock()
		if flow := [2]netip.AddrPort{p.From, p.To}; p.TCP || bytes.Contains(p.Payload, []byte("\r\nCSeq: ")) {
			x.flows[flow] = append(x.flows[flow], p.Payload...)
		}
	})
	m.Observe(func(e mcptt.Event) {
		x.mu.Lock()
		defer x.mu.Unlock()
		if e.Message != nil && e.Message.Protocol == mcptt.SIP {
			x.traces = append(x.traces, e.Message.Wire...)
		} else if strings.Contains(string(e.Drop)+string(e.Lapse), "xml") {
			x.drops = append(x.drops, string(e.Drop)+string(e.Lapse))
		}
	})
	m.Start()
	return m
}

func withXML(t *testing.T, level string, way xmlWay, test func(*xmlSite)) {
	t.Run(fmt.Sprintf("%s %+v", level, way), func(t *testing.T) {
		bubble.Test(t, func(t *testing.T) {
			x := newXMLSite(t, level, way)
			x.ann, x.bob = x.add("ann", way, mcptttest.ClientOptions{}), x.add("bob", way, mcptttest.ClientOptions{})
			x.until("service", func() bool { return x.ann.Status().Ready && x.bob.Status().Ready })
			test(x)
		})
	})
}

func (x *xmlSite) until(what string, holds func() bool) {
	x.t.Helper()
	for start := time.Now(); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > 20*time.Second {
			x.t.Fatalf("no %s: Ann has %+v, and Bob %+v", what, x.ann.Status().OnNet, x.bob.Status().OnNet)
		}
	}
}

// readableValue finds a value of mcptt-info, a position or a URI attribute that can be read, also
// where a REFER has escaped it. The registrar's own documents have other names.
var readableValue = regexp.MustCompile(xmlToken + `|eyJ\w+\.eyJ|(fire|chat|ladder)(@|%40)|mcpttURI|threebytes|(emergency|alert|imminentperil)-ind(\W|%20|%3D|%22)type(\W|%3D|%22)*Normal|` +
	`(entry uri|entity|group|AliasID|sel)="[^";\s]*example\.org`)

// judge reads the capture when the clients have logged off.
func (x *xmlSite) judge() {
	x.mu.Lock()
	defer x.mu.Unlock()
	level, exposed, signatures := xmlLevels[x.level], 0, 0
	for _, flow := range x.flows {
		signatures += bytes.Count(flow, []byte("<SignatureValue>"))
		for _, at := range readableValue.FindAllIndex(flow, -1) {
			if exposed++; level.Confidentiality && exposed == 1 {
				x.t.Errorf("%q is in clear, after\n%s", flow[at[0]:at[1]], flow[max(at[0]-700, 0):at[0]])
			}
		}
	}
	if exposed == 0 && !level.Confidentiality || (signatures > 0) != level.Integrity || len(x.drops) > 0 {
		x.t.Errorf("%d values in clear, %d signatures, and %q counted", exposed, signatures, x.drops)
	}
	for text, want := range map[string]bool{
		"Trace-Protection: " + x.level + "\r\n": true, `group="` + string(mcptttest.Group): true, xmlToken: false, "CipherValue": false, "SignatureValue": false,
	} {
		if bytes.Contains(x.traces, []byte(text)) != want {
			x.t.Errorf("the traces have %q: %v", text, !want)
		}
	}
}

func (x *xmlSite) inCall(m *member, priority mcptt.Priority) bool {
	return slices.ContainsFunc(m.Calls(), func(c mcptt.Call) bool { return c.State == mcptt.Active && c.Priority == priority })
}

// connect has Ann call, and returns once Bob is in.
func (x *xmlSite) connect(request mcptt.CallRequest) mcptt.CallID {
	x.t.Helper()
	call, err := x.ann.Dial(request)
	must(x.t, err)
	switch {
	case request.Kind == mcptt.KindChat:
		_, err = x.bob.Dial(request)
	case request.Commencement == mcptt.Manual:
		x.until("ringing", func() bool { return len(x.bob.Calls()) == 1 })
		err = x.bob.Accept(x.bob.current().ID)
	}
	must(x.t, err)
	x.until(fmt.Sprintf("call %+v", request), func() bool { return x.inCall(x.ann, request.Priority) && x.inCall(x.bob, request.Priority) })
	return call.ID
}

func (x *xmlSite) talkIn(call mcptt.CallID) {
	x.t.Helper()
	time.Sleep(2 * time.Second) // for an ACK that was lost
	said, err := x.ann.Say(x.t.Context(), call, 2)
	must(x.t, err)
	time.Sleep(time.Second)
	hearsOnce(said, x.bob)
}

func (x *xmlSite) hangUp() {
	for _, m := range []*member{x.ann, x.bob} {
		for _, call := range m.Calls() {
			_ = m.Hangup(call.ID) // the other's may have ended it
		}
	}
	x.until("end of the call", func() bool { return x.site.Server.Status().Calls == 0 })
	time.Sleep(3 * time.Second)
}

func (x *xmlSite) setPriority(call mcptt.CallID, priority mcptt.Priority) {
	x.t.Helper()
	must(x.t, x.ann.SetPriority(call, priority))
	x.until(string(priority), func() bool { return x.inCall(x.ann, priority) && x.inCall(x.bob, priority) })
}

func (x *xmlSite) alert() {
	x.t.Helper()
	id := x.ann.raiseAlert()
	x.until("alert", func() bool { return len(x.bob.Alerts()) == 1 && x.ann.Alerts()[0].Acknowledged })
	x.bob.seesAtScene(x.ann)
	must(x.t, x.ann.CancelAlert(id))
	x.until("end of the alert", func() bool { return len(x.bob.Alerts())+len(x.ann.Alerts()) == 0 })
}

func everyKindOfCall(x *xmlSite) {
	x.alert()
	bob, normal := mcptt.Target(x.bob.Host.User), mcptt.PriorityNormal
	for _, request := range []mcptt.CallRequest{
		{Kind: mcptt.KindGroup, Target: group, Priority: normal},
		{Kind: mcptt.KindChat, Target: mcptt.Target(chatGroup), Priority: normal},
		{Kind: mcptt.KindBroadcast, Target: group, Priority: normal},
		{Kind: mcptt.KindPrivate, Target: bob, Priority: normal, Commencement: mcptt.Automatic},
		{Kind: mcptt.KindPrivate, Target: bob, Priority: normal, Commencement: mcptt.Manual},
		{Kind: mcptt.KindPrivate, Target: bob, Priority: mcptt.PriorityEmergency},
		{Kind: mcptt.KindGroup, Target: group, Priority: mcptt.PriorityImminentPeril},
	} {
		call := x.connect(request)
		if x.talkIn(call); request.Priority == mcptt.PriorityImminentPeril {
			x.setPriority(call, mcptt.PriorityEmergency)
			x.setPriority(call, normal)
		}
		x.hangUp()
	}
}

// everyService is what is done besides calls and alerts.
func everyService(x *xmlSite) {
	_, err := x.bob.ActivateAlias(xmlAlias)
	must(x.t, err)
	x.until("alias", func() bool { return len(x.bob.Aliases()) == 1 && x.bob.Aliases()[0].State == mcptt.AliasActive })
	x.talkIn(x.connect(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(xmlAlias), ToAlias: true, Priority: mcptt.PriorityNormal}))
	x.hangUp()

	call := x.connect(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: group, Priority: mcptt.PriorityNormal})
	x.until("list of participants", func() bool {
		list, _ := x.ann.Participants(call)
		return list.FromServer && len(list.Users) == 2
	})
	x.hangUp()

	must(x.t, x.ann.SelectGroupFor(x.t.Context(), x.bob.Host.User, chatGroup))
	x.until("change of Bob's group", func() bool { return x.bob.Status().SelectedGroup == chatGroup })

	server, ann := x.site.Server, x.ann.Host.User
	server.RequestLocation(ann)
	x.until("location report", func() bool {
		return slices.ContainsFunc(server.View(ann).Reports, func(r mcptttest.LocationReport) bool { return r.Request != "" && r.Position != nil })
	})
	must(x.t, server.DownloadKey(ann))
	x.alert()
}

func TestProtectedXML(t *testing.T) {
	withXML(t, "encrypted, signed", xmlWay{core: mcptttest.CoreNATHelper, sessions: 1, lossy: true, nat: true}, everyKindOfCall)
}

func TestProtectedXMLAtEachLevelAndByEachWay(t *testing.T) {
	testenv.OnlyLong(t)
	for level := range xmlLevels {
		withXML(t, level, xmlWay{lossy: true}, everyKindOfCall)
		withXML(t, level, xmlWay{core: mcptttest.CoreOutbound, sessions: 1, lossy: true, nat: true}, everyKindOfCall) // all on UDP
		withXML(t, level, xmlWay{sessions: 1, lossy: true}, everyService)
	}
}

func TestProtectedXMLAfterLogOn(t *testing.T) {
	for round := range testenv.Rounds(1, 4) {
		bubble.Test(t, func(t *testing.T) {
			how := []onnet.Authorization{onnet.AuthorizeByPublish, onnet.AuthorizeByRegister}[round%2]
			way := xmlWay{sessions: 1, lossy: round < 2}
			x := newXMLSite(t, "encrypted, signed", way)
			system := x.site.NewSystem(mcptttest.SystemOptions{
				Users:  []mcptttest.SystemUser{{Name: "ann", Password: "a"}, {Name: "bob", Password: "b"}},
				Groups: []mcptttest.SystemGroup{{ID: mcptttest.Group, Members: []string{"ann", "bob"}}},
			})
			authorise := func(config *mcptt.Config) { config.OnNet.Authorization = how }
			x.ann = x.add("ann", way, mcptttest.ClientOptions{Password: "a", Configure: authorise})
			x.bob = x.add("bob", way, mcptttest.ClientOptions{Password: "b", Configure: authorise})
			x.until("service", func() bool { return x.ann.Status().Ready && x.bob.Status().Ready })
			time.Sleep(time.Second)
			system.SetGroup(mcptttest.SystemGroup{ID: chatGroup, Members: []string{"ann"}})
			x.until("notice of the new group", func() bool { return len(x.ann.Status().Groups) == 2 })
			x.talkIn(x.connect(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: group, Priority: mcptt.PriorityNormal}))
		})
	}
}

func TestAGroupKeyArrivesAtEachLevelOfProtectedXML(t *testing.T) {
	testenv.OnlyLong(t)
	for level := range xmlLevels {
		bubble.Test(t, func(t *testing.T) {
			way := xmlWay{sessions: 1, lossy: true}
			x := newXMLSite(t, level, way)
			x.ann, x.bob = x.add("ann", way, mcptttest.ClientOptions{Protect: true}), x.add("bob", way, mcptttest.ClientOptions{Protect: true})
			x.until("service", func() bool { return x.ann.Status().Ready && x.bob.Status().Ready })
			before := fmt.Sprint(x.ann.Status().GroupKeys)
			x.site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{})
			x.until("new key", func() bool { return fmt.Sprint(x.ann.Status().GroupKeys) != before })
		})
	}
}

// Ann's next request finds that the server has restarted, and so cannot read it.
func TestAServerThatHasLostTheKeyCostsNoEmergency(t *testing.T) {
	for _, level := range []string{"encrypted, signed", "encrypted", "signed"}[:testenv.Rounds(1, 3)] {
		for sessions := range 2 {
			withXML(t, level, xmlWay{sessions: sessions}, func(x *xmlSite) {
				x.site.Server.Restart()
				start := time.Now()
				x.ann.raiseAlert()
				x.until("receipt", func() bool { return x.ann.Alerts()[0].Acknowledged })
				alerted := time.Since(start)

				time.Sleep(20 * time.Second)
				x.site.Server.Restart()
				start = time.Now()
				x.ann.dial(mcptt.PriorityEmergency)
				x.until("call", func() bool { return x.inCall(x.ann, mcptt.PriorityEmergency) })
				if called := time.Since(start); max(alerted, called) > time.Second || len(x.ann.History()) > 0 {
					x.t.Errorf("the alert took %v and the call %v, after %+v", alerted, called, x.ann.History())
				}
			})
		}
	}
}

func TestAnAlertCrossesANATAtOnce(t *testing.T) {
	withXML(t, "encrypted, signed", xmlWay{nat: true}, func(x *xmlSite) {
		start := time.Now()
		x.ann.raiseAlert()
		if x.until("alert", func() bool { return len(x.bob.Alerts()) == 1 }); time.Since(start) > 200*time.Millisecond {
			x.t.Errorf("it took %v", time.Since(start))
		}
	})
}

// A protected SUBSCRIBE goes by TCP, and the core sends its NOTIFYs down that connection.
func TestSubscriptionsOutliveTheirConnection(t *testing.T) {
	withXML(t, "signed", xmlWay{core: mcptttest.CoreNATHelper, nat: true}, func(x *xmlSite) {
		notifies := func() int {
			x.mu.Lock()
			defer x.mu.Unlock()
			return bytes.Count(x.traces, []byte("\r\nSubscription-State: active"))
		}
		time.Sleep(time.Second)
		before := notifies()
		x.ann.Host.ResetConnections()
		x.until("NOTIFY", func() bool { return notifies() > before })
	})
}
