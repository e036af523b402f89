//go:build linux

package interop

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/diago"
	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/internal/logon/xcap"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/onnet"
)

func initialConfiguration(identity idms, root xcap.Root, gms string) string {
	return fmt.Sprintf(`<mcptt-UE-initial-configuration xmlns="urn:3gpp:mcptt:mcpttUEinitConfig:1.0" domain="example.org"><on-network>
<App-Server-Info><idms-auth-endpoint>%s</idms-auth-endpoint><idms-token-endpoint>%s</idms-token-endpoint></App-Server-Info>
<GMS-URI>%s</GMS-URI><GMS-XCAP-root-URI>%s</GMS-XCAP-root-URI><CMS-XCAP-root-URI>%[4]s</CMS-XCAP-root-URI>
<anyExt><MCPTT-Service-Details><Server-URI>%s</Server-URI></MCPTT-Service-Details></anyExt>
</on-network></mcptt-UE-initial-configuration>`, identity.authEndpoint, identity.tokenEndpoint, gms, root, psi)
}

func userProfile(user mcptt.UserID, groups ...mcptt.GroupID) string {
	var entries strings.Builder
	for _, group := range groups {
		fmt.Fprintf(&entries, "<entry><uri-entry>%s</uri-entry></entry>", group)
	}
	return fmt.Sprintf(`<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" XUI-URI="%s" user-profile-index="1"><Status>true</Status>
<OnNetwork index="0"><MCPTTGroupInfo>%s</MCPTTGroupInfo><ImplicitAffiliations>%[2]s</ImplicitAffiliations></OnNetwork>
<ruleset><rule><actions><allow-private-call-floor-control-protection>false</allow-private-call-floor-control-protection></actions></rule></ruleset></mcptt-user-profile>`, user, &entries)
}

func groupDocument(id mcptt.GroupID, name string) string {
	return fmt.Sprintf(`<group xmlns="urn:oma:xml:poc:list-service" xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0"><list-service uri="%s">
<display-name>%s</display-name><gi:on-network-invite-members>true</gi:on-network-invite-members>
<gi:protect-media>false</gi:protect-media><gi:protect-floor-control-signalling>false</gi:protect-floor-control-signalling></list-service></group>`, id, name)
}

func TestClientLogsOnToOutsideServers(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	const user, gms, rescue = "sip:ann@example.org", "sip:gms@example.org", "sip:rescue@example.org"
	// The lab takes any token, so a stall of the machine that outlasts one does no harm.
	const tokenLife = 6 * time.Second
	server := must(lab.Start(lab.Config{Listen: netip.AddrPortFrom(testenv.Loopback(t), 5060).String()}))
	t.Cleanup(server.Close)
	p := newPremises(t)
	identity, documents := p.startIDMS(tokenLife), p.startCMS(server.Addr().Addr())
	root, path := documents.root, func(d xcap.Document) xcap.Path { return d.Path(xcap.Copy{}) }
	initial, profile := path(root.InitialConfig("any")), path(root.UserProfile(user))
	documents.put(initial, initialConfiguration(identity, root, gms))
	documents.put(profile, userProfile(user, crew.Group))
	documents.put(path(root.Group(crew.Group)), groupDocument(crew.Group, "Fire"))
	documents.put(path(root.Group(rescue)), groupDocument(rescue, "Rescue"))

	network := onnet.Config{Proxy: "sip:" + documents.sip.String() + ";transport=tcp", Heartbeat: never, IdleHeartbeat: never}
	ann := newClient(t, "ann", "", testenv.Loopback(t), network, cheap, func(c *mcptt.Config) {
		c.User, c.Groups, c.OnNet.PSI = "", nil, ""
		c.Logon = &mcptt.LogonConfig{URL: must(root.Join(initial)), Username: "ann", Password: idmsPassword, CAFile: p.certificate, Poll: never}
	})
	ann.User = user
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%+v", ann.Status().Logon)
		}
	})
	ctx := limited(t)
	hasGroup := func(id mcptt.GroupID, name string) {
		t.Helper()
		until(ctx, t, "Ann is not affiliated to "+name, func() bool {
			return slices.Contains(ann.Status().OnNet.Affiliations, mcptt.Affiliation{Group: id, State: mcptt.Affiliated}) &&
				slices.ContainsFunc(ann.Settings().Config().Groups, func(g mcptt.GroupConfig) bool { return g.ID == id && g.Name == name })
		})
	}
	ann.Start()
	check(t, ann.WaitReady(ctx))
	hasGroup(crew.Group, "Fire")
	until(ctx, t, "no notices flow", func() bool { return stateOf(ann.Client, mcptt.StepChangeNotices) == mcptt.StepDone })

	documents.announce(psi, profile, documents.put(profile, userProfile(user, crew.Group, rescue)))
	must(ann.wire.await(ctx, "got NOTIFY", "new-etag", "user-profile"))
	hasGroup(rescue, "Rescue")
	documents.announce(gms, path(root.Group(rescue)), documents.put(path(root.Group(rescue)), groupDocument(rescue, "Mountain rescue")))
	hasGroup(rescue, "Mountain rescue")

	// The trace masks tokens, so Kamailio says which it has been given.
	must(identity.said.await(ctx, "granted refresh_token"))
	until(ctx, t, "no second token is published", func() bool {
		tokens := map[string]bool{}
		for _, found := range regexp.MustCompile(`PUBLISH with token (\w+) eyJ[\w-]{2}`).FindAllStringSubmatch(documents.said.String(), -1) {
			tokens[found[1]] = true
		}
		return len(tokens) > 1
	})
	if got := identity.said.since(0, "password"); !slices.Equal(got, []string{"password of ann: right"}) {
		t.Errorf("the identity server got %q", got)
	}

	bob := newClient(t, "bob", rescue, testenv.Loopback(t), onnet.Config{Proxy: "sip:" + server.Addr().String(), Heartbeat: never, IdleHeartbeat: never}, cheap)
	bob.Start()
	check(t, errors.Join(bob.WaitReady(ctx), ann.WaitReady(ctx)))
	must(bob.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: rescue}))
	must(ann.Await(ctx, "in the new group's call", activeAt(mcptt.PriorityNormal)))
}

func stateOf(client *mcptt.Client, step mcptt.LogonStep) mcptt.StepState {
	steps := client.Status().Logon.Steps
	return steps[slices.IndexFunc(steps, func(s mcptt.StepStatus) bool { return s.Step == step })].State
}

func TestLogOnOnAHostsStack(t *testing.T) {
	t.Parallel()
	const password = "a test's own"
	system := must(lab.StartSystem(lab.SystemConfig{
		Config: lab.Config{Listen: netip.AddrPortFrom(testenv.Loopback(t), 5060).String()}, StateDir: t.TempDir(),
		Roster: roster.Roster{
			Users:  []roster.User{{Name: "ann", Password: password}, {Name: "bob", Password: password}, {Name: "cat", Password: password}},
			Groups: []roster.Group{{ID: crew.Group, Members: []string{"ann", "bob", "cat"}}},
		},
	}))
	t.Cleanup(system.Close)
	ctx, at, proxy := limited(t), netip.AddrPortFrom(testenv.Loopback(t), 5060), "sip:"+system.Addr().String()
	bob := newClient(t, "bob", crew.Group, testenv.Loopback(t), onnet.Config{Proxy: proxy, Heartbeat: never, IdleHeartbeat: never}, cheap, func(c *mcptt.Config) {
		c.Logon = &mcptt.LogonConfig{URL: system.URL, CAFile: system.CAFile, Username: "bob", Password: password}
	})
	bob.Start()
	check(t, bob.WaitReady(ctx))

	ua := newUserAgent(t)
	config := mcptt.Config{
		Logon: &mcptt.LogonConfig{URL: system.URL, CAFile: system.CAFile},
		OnNet: &onnet.Config{Listen: at.String(), Proxy: proxy, Heartbeat: never, IdleHeartbeat: never},
	}
	cheap(&config)
	pool := must(mcptt.New(config, mcptt.WithHost(onnet.Host{UserAgent: ua}), mcptt.WithLogger(silent)))
	t.Cleanup(func() { _ = pool.Close() })
	serveSipgo(t, ua, pool, at, new(atomic.Int32))
	must(must(sipgo.NewClient(newUserAgent(t))).Do(ctx, sip.NewRequest(sip.OPTIONS, sip.Uri{Host: at.Addr().String()})))
	phone := diago.NewDiago(newUserAgent(t), transportAt(netip.AddrPortFrom(at.Addr(), 5070)), diago.WithLogger(silent))
	check(t, phone.ServeBackground(t.Context(), func(*diago.DialogServerSession) {}))

	pool.Start()
	until(ctx, t, "the log-on does not wait for a person", func() bool { return stateOf(pool, mcptt.StepIdentity) == mcptt.StepStopped })
	echoes, hangUpOrdinary := ordinaryCall(ctx, t, phone, at)
	echoes()
	for _, name := range []string{"ann", "cat"} {
		user := client{Member: &crew.Member{Client: pool, Name: name, User: mcptt.UserID("sip:" + name + "@example.org")}}
		check(t, pool.LogOn(ctx, mcptt.Login{Username: name, Password: password}))
		check(t, pool.WaitReady(ctx))
		// A call that rings comes as a SIP request, so it passes through Wrap.
		must(bob.Dial(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(user.User), Commencement: mcptt.Manual}))
		check(t, pool.Accept(must(user.Await(ctx, "ringing", ringing)).ID))
		must(bob.Await(ctx, "answered", activeAt(mcptt.PriorityNormal)))
		hangUp(ctx, t, bob, user)
		echoes()
	}
	check(t, pool.LogOff(ctx))
	echoes()
	hangUpOrdinary()
}
