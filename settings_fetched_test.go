package mcptt

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt/internal/settings"
)

const (
	sidelinkYAML = "offnet:\n  address: 127.0.0.2\n"
	psiDocument  = "<mcptt-UE-initial-configuration><MCPTT-Service-Details><Server-URI>sip:mcptt@example.org</Server-URI>" +
		"</MCPTT-Service-Details></mcptt-UE-initial-configuration>"
)

func profileDocument(groups ...string) string {
	var entries strings.Builder
	for _, name := range groups {
		fmt.Fprintf(&entries, "<entry><uri-entry>sip:%s@example.org</uri-entry></entry>", name)
	}
	return "<mcptt-user-profile><OnNetwork><ImplicitAffiliations>" + entries.String() + "</ImplicitAffiliations></OnNetwork><ruleset/></mcptt-user-profile>"
}

func groupDocument(name, inner string) string {
	return "<group><list-service uri='sip:" + name + "@example.org'>" + inner + "</list-service></group>"
}

func multicast(address string) string {
	return "<off-network-IP-multicast-address>" + address + "</off-network-IP-multicast-address>"
}

func (w *watchedSettings) fetchAs(user UserID, identity string, documents ...string) []string {
	w.t.Helper()
	f := fetched{User: user, Identity: identity}
	for _, document := range documents {
		f.Documents = append(f.Documents, []byte(document))
	}
	warnings, err := w.setFetched(f)
	if err != nil {
		w.t.Fatal(err)
	}
	return warnings
}

func (w *watchedSettings) fetch(documents ...string) []string {
	w.t.Helper()
	return w.fetchAs("sip:ann@example.org", "", documents...)
}

func (w *watchedSettings) wantGroups(want string) {
	w.t.Helper()
	var names []string
	for _, g := range w.Config().Groups {
		names = append(names, strings.TrimSuffix(strings.TrimPrefix(string(g.ID), "sip:"), "@example.org"))
	}
	if got := strings.Join(names, " "); got != want {
		w.t.Errorf("the groups are %q, want %q", got, want)
	}
}

func TestFetchedValuesLieBelowTheOperators(t *testing.T) {
	base := parsedConfig(t, logonYAML+sidelinkYAML+fireYAML+"timers: {TFG1: 1s}")
	s := openedSettings(t, base, t.TempDir())
	s.patch(`{"timers": {"TFG4": "9s"}}`)
	documents := []string{""}
	for _, kind := range []DocumentKind{DocumentUEInitialConfiguration, DocumentUEConfiguration, DocumentUserProfile, DocumentServiceConfiguration, DocumentGroup} {
		documents = append(documents, exampleDocument(t, kind))
	}
	unknown := s.Snapshot().ETag
	s.fetch(documents...)
	for key, want := range map[string]string{
		"timers.TFG1": "1s (file)", "timers.TFG4": "9s (stored)", "timers.T100": "2s (fetched)", "timers.TFG3": "40ms (default)",
		"max_group_calls": "3 (fetched)", "max_private_calls": "2 (fetched)", "permissions.fail_restrict": "false (fetched)",
		"groups[sip:fire@example.org].multicast": "239.255.0.1 (file)", "groups[sip:fire@example.org].max_duration": "2h (fetched)",
	} {
		s.want(key, want)
	}
	if leaf, _ := s.Leaf("OnNetwork/Timers/T100"); leaf.Source != SourceFetched {
		t.Errorf("leaf: %+v", leaf)
	}
	known := s.Snapshot().ETag
	if s.fetch(documents...); len(s.applied) != 2 || !strings.HasPrefix(s.applied[1], "logon[") || s.Snapshot().ETag != known {
		t.Errorf("applied %q", s.applied)
	}
	if _, err := s.Patch([]byte(`{}`), ChangeOptions{IfMatch: unknown}); !errors.Is(err, ErrStale) {
		t.Errorf("got %v", err)
	}

	s.patch(`{"timers": {"TFG4": null}}`)
	s.want("timers.TFG4", "20s (fetched)")
	if _, err := s.SetLeaf("Groups/sip:rescue@example.org/OffNetwork/QueueUsage", json.RawMessage("true"), ChangeOptions{}); err != nil {
		t.Error(err)
	}
	if result, err := s.Reload(parsedConfig(t, logonYAML+sidelinkYAML), "hup"); err != nil || len(result.Warnings) > 0 {
		t.Errorf("got %+v, %v", result, err)
	}
	s.want("timers.TFG1", "200ms (fetched)")
	s = s.restart(base)
	s.want("timers.T100", "1s (default)")
	s.wantGroups("fire")
}

func TestFetchedGroupsComeAndGo(t *testing.T) {
	s := openedSettings(t, parsedConfig(t, logonYAML+sidelinkYAML+fireYAML), "")
	documents := []string{groupDocument("a", multicast("239.0.0.1")), groupDocument("fire", "<off-network-queue-usage>true</off-network-queue-usage>")}
	s.fetch(append([]string{profileDocument("a", "b", "fire")}, documents...)...)
	s.wantGroups("fire a b")
	s.want("groups[sip:b@example.org].affiliate", "true (fetched)")
	s.patch(`{"groups": {"sip:a@example.org": {"port": 5000}, "sip:own@example.org": {}}}`)

	s.fetch(append([]string{profileDocument("b")}, documents...)...)
	s.wantGroups("fire b own")
	s.want("groups[sip:fire@example.org].queueing", "true (fetched)")
	s.fetch(profileDocument("a"))
	s.want("groups[sip:a@example.org].port", "5000 (stored)")
	s.patch(`{"groups": []}`)
	s.wantGroups("a")

	var many []string
	for i := range settings.MaxGroups {
		many = append(many, fmt.Sprint(i))
	}
	s.patch(`{"groups": null}`)
	wantWarning(t, s.fetch(profileDocument(many...)), "more than 1024 groups: sip:1023@example.org and those after it")
	if got := len(s.Config().Groups); got != settings.MaxGroups {
		t.Errorf("%d groups", got)
	}
}

func TestAFetchedValueThatDoesNotFitCostsOnlyItself(t *testing.T) {
	s := openedSettings(t, parsedConfig(t, logonYAML+sidelinkYAML), "")
	warnings := s.fetchAs("sip:ann@example.org", "a b", timersDocument("<TFG1>soon</TFG1><TFG3>9</TFG3>"),
		groupDocument("a", multicast("ff02::1")), groupDocument("b", multicast("10.0.0.1")), groupDocument("c", multicast("239.0.0.1")), groupDocument("d e", ""))
	for _, want := range []string{"onnet.identity", "line 2: off-network/Timers/TFG1", "both be IPv4", "not a multicast address", "not a SIP URI"} {
		wantWarning(t, warnings, want)
	}
	s.wantGroups("a b c")
	s.want("timers.TFG3", "9ms (fetched)")
	s.want("onnet.proxy", "sip:example.org (fetched)")
	s.want("groups[sip:a@example.org].multicast", "")
	s.want("groups[sip:c@example.org].multicast", "239.0.0.1 (fetched)")
	// No fetched value stands in the operator's way.
	wantWarning(t, s.patch(`{"offnet": {"address": "::1"}}`).Warnings, "groups[sip:c@example.org].multicast")
	s.patch(`{"offnet": null}`)
	s.want("groups[sip:c@example.org].multicast", "239.0.0.1 (fetched)")

	etag := s.Snapshot().ETag
	for want, f := range map[string]fetched{
		"not a SIP URI":   {User: "ann"},
		"not well-formed": {Documents: [][]byte{[]byte("<group>")}},
		"is disabled":     {Documents: [][]byte{[]byte("<mcptt-user-profile><Status>false</Status></mcptt-user-profile>")}},
	} {
		_, err := s.setFetched(f)
		if wantFault(t, err, want); s.Snapshot().ETag != etag {
			t.Errorf("%s: the settings have changed", want)
		}
	}
}

func TestTheAccountWaitsUntilItIsTakenUp(t *testing.T) {
	account := func(c Config) string {
		return fmt.Sprint(c.User, " ", c.OnNet.Identity, " ", c.OnNet.Proxy, " ", c.OnNet.PSI)
	}
	s := openedSettings(t, parsedConfig(t, logonYAML+sidelinkYAML), "")
	s.fetch()
	wantKeys(t, s.Snapshot().RestartRequired, "onnet.proxy", "user")
	wantFault(t, s.Config().lacks(OffNetwork), "user")
	c := s.takeUp()
	if wantFault(t, c.lacks(OnNetwork), "onnet.psi"); c.lacks(OffNetwork) != nil {
		t.Error(c.lacks(OffNetwork))
	}
	s.fetchAs("tel:+15550002", "", psiDocument)
	wantFault(t, s.takeUp().lacks(OnNetwork), "onnet.identity", "onnet.proxy")

	s.patch(`{"onnet": {"listen": "127.0.0.2:5060"}}`)
	s.fetchAs("sip:bob@example.org", "sip:+1555@ims.example.org;user=phone", psiDocument)
	c = s.takeUp()
	if got := account(c); got != "sip:bob@example.org sip:+1555@ims.example.org;user=phone sip:ims.example.org sip:mcptt@example.org" || c.lacks(OnNetwork) != nil {
		t.Errorf("got %s, %v", got, c.lacks(OnNetwork))
	}
	wantKeys(t, s.Snapshot().RestartRequired, "onnet.listen")
	wantKeys(t, s.applied)

	s = openedSettings(t, parsedConfig(t, logonYAML+"user: sip:cy@example.org\nonnet: {proxies: ['sip:192.0.2.1'], psi: 'sip:own@example.org'}"), "")
	wantWarning(t, s.fetch(psiDocument), "the log-on is for sip:ann@example.org, but user is set to sip:cy@example.org")
	if got := account(s.takeUp()); got != "sip:cy@example.org   sip:own@example.org" {
		t.Errorf("got %s", got)
	}
}

func TestNoPatchRedirectsASecret(t *testing.T) {
	s := openedSettings(t, parsedConfig(t, logonYAML), "")
	s.fetch(psiDocument)
	for _, patch := range []string{
		`{"logon": {"url": "https://b.org"}}`, `{"logon": {"kms_url": "https://b.org"}}`, `{"logon": {"redirect_uri": "https://b.org"}}`,
		`{"logon": {"ca_file": "a"}}`, `{"logon": {"initial_file": "a"}}`, `{"logon": {"cms_psi": "sip:b.org"}}`, `{"logon": {"http_proxy": "off"}}`,
		`{"onnet": {"proxy": "sip:b.org"}}`, `{"onnet": {"proxies": ["sip:b.org"]}}`, `{"onnet": {"psi": "sip:a@b.org"}}`,
		`{"onnet": {"identity": "sip:a@b.org"}}`, `{"user": "sip:a@b.org"}`,
	} {
		_, err := s.Patch([]byte(patch), ChangeOptions{})
		wantFault(t, err, "only in the settings file")
	}
	wantFinding(t, s.imported(exampleDocument(t, DocumentUEInitialConfiguration)).Unsupported, "Server-URI", "where the access token goes")
	wantKeys(t, s.patch(string(s.Snapshot().Values)).Changed)
	s.want("onnet.psi", "sip:mcptt@example.org (fetched)")
	s.patch(`{"logon": {"username": "bob", "password": "hunter2"}}`)
	if l := s.Config().Logon; l.Username != "bob" || l.Password != "hunter2" || strings.Contains(string(s.Snapshot().Values), "hunter2") {
		t.Errorf("got %+v, shown as %s", l, s.Snapshot().Values)
	}
}

func TestDirectoryFromDocuments(t *testing.T) {
	profile := func(actions string) string {
		return `<mcptt-user-profile><Common><UserAlias><alias-entry/><alias-entry>„Ann“
			A&#x202e;&#x85;B</alias-entry></UserAlias><PrivateCall><PrivateCallList><PrivateCallOnNetwork>
			<PrivateCallURI><uri-entry>bob@example.org</uri-entry><display-name>&lt;b>` + strings.Repeat("ü", 200) + `</display-name>
			<anyExt><PrivateCallKMSURI><uri-entry>sip:kms@example.org</uri-entry></PrivateCallKMSURI></anyExt></PrivateCallURI>
			<PrivateCallURI><uri-entry>no id</uri-entry></PrivateCallURI></PrivateCallOnNetwork></PrivateCallList></PrivateCall></Common>
			<OnNetwork><MCPTTGroupInfo><entry><uri-entry>sip:a@example.org</uri-entry><display-name>A</display-name></entry>
			<entry><uri-entry>sip:b@example.org</uri-entry><display-name>Old</display-name></entry></MCPTTGroupInfo>
			<anyExt><IncomingPrivateCallList><entry><uri-entry>sip:cy@example.org</uri-entry></entry></IncomingPrivateCallList></anyExt></OnNetwork>
			<ruleset><rule><actions><allow-private-call>true</allow-private-call>` + actions + `</actions></rule></ruleset></mcptt-user-profile>`
	}
	const anyUser = "<allow-private-call-to-any-user>true</allow-private-call-to-any-user>" +
		"<allow-to-receive-private-call-from-any-user>1</allow-to-receive-private-call-from-any-user>"
	group := groupDocument("b", "<display-name>New</display-name>")
	base := parsedConfig(t, logonYAML+"user: sip:ann@example.org\ncontacts: [{id: 'sip:cy@example.org', name: Cy}]")
	loggedOn, imported := openedSettings(t, base, ""), openedSettings(t, base, t.TempDir())
	for _, actions := range []string{"", anyUser} {
		wantWarning(t, loggedOn.fetch(profile(actions), group), "an entry of PrivateCallList is passed over")
		imported.imported(profile(actions))
		imported.imported(group)
		imported = imported.restart(base)
		want := Directory{
			User: "sip:ann@example.org", Name: `"Ann" A B`, Groups: []DirectoryGroup{{"sip:a@example.org", "A"}, {"sip:b@example.org", "New"}},
			Contacts: []Contact{{"sip:cy@example.org", "Cy", actions == anyUser}, {"sip:bob@example.org", "<b>" + strings.Repeat("ü", 126), true}},
		}
		lists := map[string]string{"": "{[sip:bob@example.org] [sip:cy@example.org]}", anyUser: "{[] []}"}[actions]
		for _, c := range []Config{loggedOn.Config(), imported.Config()} {
			if got := c.directory(); !reflect.DeepEqual(got, want) || fmt.Sprint(c.PrivateCalls) != lists {
				t.Errorf("got %+v with %v", got, c.PrivateCalls)
			}
		}
	}
}

func TestAGroupsCodecsYieldToTheDeviceAndTheOperator(t *testing.T) {
	const encodings = `<preferred-voice-encodings><encoding name="EVS"/><encoding name="amr-wb/16000"/><encoding name="PCMA"/></preferred-voice-encodings>`
	for own, want := range map[string]string{"": "[PCMA PCMU PCMA AMR-WB]", "codecs: [PCMU, AMR-WB]": "[AMR-WB PCMU AMR-WB]", "codecs: [PCMU]": "[]"} {
		s := openedSettings(t, parsedConfig(t, logonYAML+own), "")
		wantWarning(t, s.fetch(groupDocument("a", encodings)), `no codec "EVS"`)
		if got := fmt.Sprint(s.Config().forCalls("", nil).Profile.Groups[0].Codecs); got != want {
			t.Errorf("with %q and no vocoder: %s, want %s", own, got, want)
		}
	}
}

func FuzzSettingsFetched(f *testing.F) {
	for kind := range exampleDocuments {
		f.Add("sip:ann@ims.example.org", exampleDocument(f, kind))
	}
	base := parsedConfig(f, logonYAML+sidelinkYAML+fireYAML)
	f.Fuzz(func(t *testing.T, identity, document string) {
		s := openedSettings(t, base, "")
		_, err := s.setFetched(fetched{"sip:ann@example.org", identity, [][]byte{[]byte(document)}})
		if root, _, unread := settings.ParseDocument([]byte(document)); err != nil && unread == nil && settings.Enabled(root) {
			t.Errorf("a value refused the whole: %v", err)
		}
		if err := s.takeUp().Validate(); err != nil {
			t.Error(err)
		}
		if slices.ContainsFunc(s.Snapshot().Sources, func(s SettingSource) bool {
			return s.Source == SourceFetched && (strings.HasPrefix(s.Key, "logon") || strings.HasSuffix(s.Key, "_file") || s.Value == "********")
		}) {
			t.Errorf("got %+v", s.Snapshot().Sources)
		}
	})
}
