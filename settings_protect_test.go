package mcptt

import (
	"fmt"
	"testing"
)

// groupLevel is whether the voice, and floor control, of the one group is protected.
func groupLevel(s *watchedSettings) string {
	group, _ := s.Config().profile("").Group("sip:fire@example.org")
	return fmt.Sprint(group.ProtectVoice, group.ProtectFloor)
}

func TestADocumentNeverLowersAGroupsProtection(t *testing.T) {
	flag := func(name, value string) string {
		if value == "" {
			return ""
		}
		return fmt.Sprintf("<%s>%s</%[1]s>", name, value)
	}
	for _, c := range []struct{ setting, media, floor, fetched, imported string }{
		{"", "", "", "true true", "false false"},
		{"", "true", "", "true true", "true true"},
		{"", "true", "false", "true false", "true false"},
		{"", "false", "", "false true", "false false"},
		{"", "false", "true", "false true", "false true"},
		{"", "false", "false", "false false", "false false"},
		{"protect: true", "false", "false", "true true", "true true"},
		{"protect: true", "true", "false", "true true", "true true"},
		{"protect_floor: true", "true", "false", "true true", "true true"},
		{"protect: true, protect_floor: false", "true", "", "true false", "true false"},
		{"protect: false", "", "", "false false", "false false"},
		{"protect: false", "true", "true", "false false", "true true"},
	} {
		yaml := logonYAML + "\ngroups: [{id: 'sip:fire@example.org', " + c.setting + "}]\n"
		document := groupDocument("fire", flag("protect-media", c.media)+flag("protect-floor-control-signalling", c.floor))
		fetched, imported := openedSettings(t, parsedConfig(t, yaml), ""), openedSettings(t, parsedConfig(t, yaml), "")
		fetched.fetch(document)
		imported.imported(document)
		if groupLevel(fetched) != c.fetched || groupLevel(imported) != c.imported {
			t.Errorf("%+v: fetched %s, imported %s", c, groupLevel(fetched), groupLevel(imported))
		}
	}

	s := openedSettings(t, parsedConfig(t, logonYAML), "")
	wantWarning(t, s.imported(groupDocument("fire", "")).Warnings, "only by its silence")
	wantWarning(t, s.fetch(groupDocument("fire", flag("protect-media", "perhaps"))), "passed over")
	if got := groupLevel(s); got != "true true" {
		t.Errorf("a flag that cannot be read gives %s", got)
	}
	wantWarning(t, s.imported(groupDocument("fire", flag("protect-media", "false"))).Warnings, "stays protected")
}
