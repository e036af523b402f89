package mcptt

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/mcptt-go/mcptt/internal/testenv"
)

// exampleDocuments gives what each file in deploy/documents must set.
var exampleDocuments = map[DocumentKind]map[string]string{
	DocumentUEInitialConfiguration: {
		"timers.T100": "2s", "timers.TFG1": "200ms", "timers.TFG4": "20s", "timers.TFG11": "1.5s", "timers.TFB1": "2m",
		"counters.CFP1": "4", "onnet.psi": "sip:participating@example.org",
	},
	DocumentUEConfiguration: {"max_group_calls": "5", "max_private_calls": "2"},
	DocumentUserProfile: {
		"organization": "Feuerwehr Süd", "max_group_calls": "3",
		"display_name": "Ann Müller", "contacts[sip:bob@example.org].name": "Bob Krüger", "groups[sip:rescue@example.org].name": "Rettung",
		"permissions.alert": "true", "permissions.location_when_talking": "true", "permissions.fail_restrict": "false",
		"groups[sip:fire@example.org].affiliate": "true", "groups[sip:rescue@example.org].affiliate": "false",
	},
	DocumentServiceConfiguration: {
		"timers.TFP5": "8m", "timers.TFP8": "2m", "timers.TFG13": "15m", "timers.T206": "40s", "timers.T207": "5s",
		"onnet.resource_priority.emergency": "mcpttp.15", "offnet.prose.emergency_private_media": "2",
	},
	DocumentGroup: {
		"groups[sip:fire@example.org].name": "Löschzug 1", "groups[sip:fire@example.org].codecs": `["AMR-WB","PCMA"]`,
		"groups[sip:fire@example.org].multicast": "239.255.0.7", "groups[sip:fire@example.org].max_duration": "2h",
		"groups[sip:fire@example.org].emergency_cancel": "20m", "groups[sip:fire@example.org].queueing": "true",
	},
}

func exampleDocument(t testing.TB, kind DocumentKind) string {
	t.Helper()
	data, err := os.ReadFile("deploy/documents/" + string(kind) + ".xml")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func (w *watchedSettings) imported(document string) ImportResult {
	w.t.Helper()
	result, err := w.Import([]byte(document), ChangeOptions{})
	if err != nil {
		w.t.Fatal(err)
	}
	return result
}

func wantFinding(t *testing.T, findings []Finding, path, note string) {
	t.Helper()
	if !slices.ContainsFunc(findings, func(f Finding) bool { return strings.HasSuffix(f.Path, path) && strings.Contains(f.Note, note) }) {
		t.Errorf("no %q at %s in %+v", note, path, findings)
	}
}

func TestImportExamplesHoweverTheyAreSaved(t *testing.T) {
	base := parsedConfig(t, leastYAML+onnetYAML)
	for kind, values := range exampleDocuments {
		text := exampleDocument(t, kind)
		s := openedSettings(t, base, t.TempDir())
		dry, err := s.Import([]byte(text), ChangeOptions{DryRun: true})
		if err != nil || s.applied != nil {
			t.Fatalf("%s, dry run: %v, %v", kind, err, s.applied)
		}
		if result := s.imported(text); result.Document != kind || !reflect.DeepEqual(result.DocumentReport, dry.DocumentReport) {
			t.Errorf("got %+v\nthe dry run said %+v", result, dry)
		}
		s = s.restart(base)
		for key, value := range values {
			s.want(key, value+" (stored)")
		}

		utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		latin, _ := charmap.Windows1252.NewEncoder().String(strings.Replace(text, "UTF-8", "windows-1252", 1))
		for name, variant := range map[string]string{
			"mark": "\ufeff\n" + text, "UTF-16": utf16, "code page": latin,
			"capitals": strings.NewReplacer(">true<", ">TRUE<", ">false<", ">False<").Replace(text),
			"spaces":   regexp.MustCompile(`>([^<\s][^<]*)</`).ReplaceAllString(text, ">\n\t$1 </"),
			"prefixes": regexp.MustCompile(`<(/?)(?:\w+:)?(\w)`).ReplaceAllString(strings.Replace(text, "xmlns=", "xmlns:p=", 1), "<${1}p:$2"),
		} {
			other := openedSettings(t, base, "")
			if other.imported(variant); other.Snapshot().ETag != s.Snapshot().ETag {
				t.Errorf("%s, %s: got %s", kind, name, other.Snapshot().Values)
			}
		}
	}
}

func TestImportFieldSamples(t *testing.T) {
	s := openedSettings(t, parsedConfig(t, leastYAML+onnetYAML), "")
	result := s.imported(string(testenv.Shared(t, "samples/mcop-ue-initial-configuration.xml")))
	wantKeys(t, result.Changed)
	for _, timer := range []string{"T100", "T101", "T103", "T104", "T132"} {
		wantFinding(t, result.Ignored, timer, "0 keeps the default")
	}

	result = s.imported(string(testenv.Shared(t, "samples/mcop-user-profile.xml")))
	s.want("user", "sip:police_chief@organization.org (stored)")
	wantKeys(t, result.RestartRequired, "user")
	c := s.Config()
	if len(c.Groups) != 1 || c.Groups[0].ID != "sip:police_heads@organization.org" || !*c.Groups[0].Affiliate {
		t.Errorf("groups: %+v", c.Groups)
	}
	if !slices.Contains(result.Warnings, "police_heads@organization.org has no scheme, and is read as sip:police_heads@organization.org") {
		t.Errorf("warnings: %q", result.Warnings)
	}
	if len(result.NotPermitted) != len(c.Permissions)-1 || !c.Permissions.Allows(AllowPrivateCallParticipation) || c.Permissions.Allows(AllowPrivateCall) {
		t.Errorf("not permitted: %v", result.NotPermitted)
	}
}

func timersDocument(timers string) string {
	return "<mcptt-UE-initial-configuration><off-network><Timers>\n" + timers + "</Timers></off-network></mcptt-UE-initial-configuration>"
}

func TestImportReports(t *testing.T) {
	s := openedSettings(t, parsedConfig(t, leastYAML+"timers: {TFG3: 1s}"), "")
	result := s.imported(exampleDocument(t, DocumentUEInitialConfiguration))
	wantFinding(t, result.Ignored, "Server-URI", "no onnet section")
	wantFinding(t, result.Ignored, "TFG2", "calculated")
	wantFinding(t, result.Ignored, "confidentiality-protection-enabled", "no onnet section")

	result = s.imported(timersDocument("<TFG1>0</TFG1><TFG3>0</TFG3><TFG5/><TFG99>1</TFG99><TFG11>2</TFG11><T204>90</T204><TFP5>255</TFP5>"))
	wantFinding(t, result.Applied, "TFG1", "the stored change is removed")
	wantFinding(t, result.Ignored, "TFG3", "the local setting")
	wantFinding(t, result.Ignored, "TFG5", "empty")
	wantFinding(t, result.Ignored, "TFG99", "not used")
	s.want("timers.TFG1", "150ms (default)")
	s.want("timers.TFG11", "2s (stored)")
	s.want("timers.T204", "90ms (stored)")
	s.want("timers.TFP5", "4m15s (stored)")

	// A name in an unknown code page costs only itself.
	result = s.imported("<group><list-service uri='sip:a@b'><display-name>S\xfcd</display-name><allow-imminent-peril-call>false</allow-imminent-peril-call></list-service></group>")
	wantWarning(t, result.Warnings, "a name is passed over")
	wantFinding(t, result.Unsupported, "protect-media", "absent, which means true")
	wantFinding(t, result.Unsupported, "allow-imminent-peril-call", "only the server")
}

func wantWarning(t *testing.T, warnings []string, part string) {
	t.Helper()
	if !slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, part) }) {
		t.Errorf("no %q in %q", part, warnings)
	}
}

func TestAValueOverItsMaximumCostsOnlyItself(t *testing.T) {
	document := timersDocument("<TFG1>9</TFG1><TFP5>5000</TFP5><TFB1>1000</TFB1>")
	imported, loggedOn := openedSettings(t, parsedConfig(t, leastYAML), ""), openedSettings(t, parsedConfig(t, logonYAML), "")
	imported.imported(timersDocument("<TFB1>100</TFB1>"))
	for s, warnings := range map[*watchedSettings][]string{imported: imported.imported(document).Warnings, loggedOn: loggedOn.fetch(document)} {
		wantWarning(t, warnings, "line 2: off-network/Timers/TFB1: for timers.TFB1: 16m40s is above the maximum, 10m; the default is kept")
		wantWarning(t, warnings, "timers.TFP5: 1h23m20s is above the maximum")
		s.want("timers.TFP5", "5m (default)")
		s.want("timers.TFB1", "5m (default)")
	}
	imported.want("timers.TFG1", "9ms (stored)")
	loggedOn.want("timers.TFG1", "9ms (fetched)")
}

func TestDocumentsTurnSignallingProtectionOn(t *testing.T) {
	const confidentiality, integrity, private = "onnet.protect.confidentiality", "onnet.protect.integrity", "onnet.protect.private_floor_control"
	service := func(flags string) string {
		return "<service-configuration-info><on-network><signalling-protection>" + flags + "</signalling-protection></on-network></service-configuration-info>"
	}
	initial, silent, silentProfile := exampleDocument(t, DocumentUEInitialConfiguration), service(""), "<mcptt-user-profile/>"
	refusing := service("<confidentiality-protection>false</confidentiality-protection><integrity-protection>perhaps</integrity-protection>")

	s := openedSettings(t, parsedConfig(t, logonYAML), "")
	s.fetch(timersDocument(""))
	s.want(confidentiality, "false (default)")
	s.fetch(initial)
	s.want(confidentiality, "true (fetched)")
	s.want(integrity, "false (fetched)")
	s.fetch(initial, silentProfile, silent)
	s.want(integrity, "true (fetched)")
	s.want(private, "true (fetched)")
	wantWarning(t, s.fetch(initial, refusing), "perhaps")
	s.want(confidentiality, "false (fetched)")
	s.want(integrity, "true (fetched)")

	s = openedSettings(t, parsedConfig(t, logonYAML), "")
	wantWarning(t, s.imported(silent).Warnings, "set "+integrity+" if the system wants it")
	wantFinding(t, s.imported(silentProfile).Unsupported, "allow-private-call-floor-control-protection", "outright")
	s.want(integrity, "false (default)")
	s.want(private, "false (default)")
	s.imported(initial)
	s.want(confidentiality, "true (stored)")
	refusing = strings.Replace(refusing, "perhaps", "false", 1)
	wantWarning(t, s.imported(refusing).Warnings, confidentiality+" stays on")
	s.fetch(refusing)
	s.want(confidentiality, "true (stored)")
}

func TestImportRefusals(t *testing.T) {
	s := openedSettings(t, parsedConfig(t, leastYAML), "")
	edit := func(kind DocumentKind, from, to string) string {
		return strings.Replace(exampleDocument(t, kind), from, to, 1)
	}
	for document, want := range map[string]string{
		"<html/>":                                           "not a document that can be imported",
		timersDocument("<TFG1>150ms</TFG1>"):                "line 2: off-network/Timers/TFG1: \"150ms\" is not a plain number from 0 up; the unit here is ms",
		timersDocument("<TFG1>1e300</TFG1>"):                "not a plain number",
		timersDocument("<TFG1>1.500</TFG1>"):                "not a whole number",
		timersDocument("<TFG1>1</TFG1><TFG1>2</TFG1>"):      "a second value",
		timersDocument("<TFG1>0</TFG1><TFG1>2</TFG1>"):      "a second value",
		edit(DocumentUserProfile, "true", "false"):          "the profile is disabled",
		edit(DocumentUserProfile, "Süd", "S\xfcd"):          "legacy code page",
		edit(DocumentUserProfile, "sip:rescue", "a b"):      "not a SIP URI",
		edit(DocumentUserProfile, "alert>true", "alert>ja"): "neither true nor false",
		edit(DocumentGroup, "PT2H", "7200"):                 "such as PT30S",
		edit(DocumentGroup, "PT2H", "P2M"):                  "such as PT30S",
		edit(DocumentGroup, "239.", "10."):                  "not a multicast address",
		edit(DocumentGroup, "</group>", ""):                 "not well-formed",
		edit(DocumentServiceConfiguration, "PT45S", "PT5S"): "longer than the warning time",
	} {
		_, err := s.Import([]byte(document), ChangeOptions{})
		wantFault(t, err, want)
	}
	wantKeys(t, s.applied)
}

func TestLeavesAreTheSameSettings(t *testing.T) {
	s := openedSettings(t, parsedConfig(t, leastYAML+fireYAML), "")
	const fire = "Groups/sip:fire@example.org/OffNetwork/"
	for _, c := range []struct{ path, before, value, key, after string }{
		{"OffNetwork/Timers/TFG1", "150 ms", "200", "timers.TFG1", "200ms"},
		{"OffNetwork/Timers/TFG11", "1 s", "1.5", "timers.TFG11", "1.5s"},
		{"OnNetwork/Timers/T101", "1 s", "2", "timers.T101", "2s"},
		{"OffNetwork/Counters/CFP1", "3 ", "5", "counters.CFP1", "5"},
		{"OffNetwork/PrivateCall/MaxDuration", "300 s", "60", "timers.TFP5", "1m"},
		{"OffNetwork/PrivateCall/CancelTimeout", "180 s", "60", "timers.TFP8", "1m"},
		{"Common/PrivateCall/FailRestrict", "true ", "false", "permissions.fail_restrict", "false"},
		{fire + "MaxDuration", "65535 s", "3600", "groups[sip:fire@example.org].max_duration", "1h"},
		{fire + "EmergencyCallCancel", "600 s", "60", "groups[sip:fire@example.org].emergency_cancel", "1m"},
	} {
		for _, value := range []string{c.value, "null"} {
			if _, err := s.SetLeaf(c.path, json.RawMessage(value), ChangeOptions{}); err != nil {
				t.Fatal(err)
			}
			leaf, _ := s.Leaf(c.path)
			if value != "null" {
				s.want(c.key, c.after+" (stored)")
			} else if got := fmt.Sprintf("%s %s", leaf.Value, leaf.Unit); got != c.before || leaf.Source != SourceDefault {
				t.Errorf("%s is %s from %s", c.path, got, leaf.Source)
			}
		}
	}
	for _, leaf := range s.Leaves() {
		if result, err := s.SetLeaf(leaf.Path, leaf.Value, ChangeOptions{}); err != nil || len(result.Changed) > 1 {
			t.Errorf("%s does not take its own value %s: %v", leaf.Path, leaf.Value, err)
		}
	}
	for value, want := range map[string]string{"61": "above the maximum", "0": "below the minimum", `"30s"`: "the unit here is s", "[]": "single value", "": "no value"} {
		_, err := s.SetLeaf("OffNetwork/Timers/TFG4", json.RawMessage(value), ChangeOptions{})
		wantFault(t, err, want)
	}
	if _, err := s.Leaf("OffNetwork/MaxDuration"); !errors.Is(err, ErrNotFound) || !strings.Contains(err.Error(), fire+"MaxDuration") {
		t.Errorf("got %v", err)
	}
}

func FuzzSettingsImport(f *testing.F) {
	for kind := range exampleDocuments {
		f.Add([]byte(exampleDocument(f, kind)))
	}
	base := parsedConfig(f, leastYAML+onnetYAML+fireYAML).layer()
	f.Fuzz(func(t *testing.T, document []byte) {
		read, err := configSchema().ReadDocument(document, base)
		wantStorable(t, base, nil, read.Patch, err)
	})
}
