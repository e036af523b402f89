package roster_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/internal/testenv"
)

const ann = "users:\n  - name: ann\n    password: hunter2\n"

var badFiles = map[string]string{
	"":                              "users: missing",
	"- ann":                         "line 1: must be",
	"users: ann":                    "line 1: users: must be a list",
	"users:\n\t- name: ann":         "line 2: indented with a tab",
	"```yaml\n" + ann:               "line 1: a Markdown code fence",
	"users: @":                      "line 1: found character",
	ann + "    display_name: 'Ann":  "line 4: found unexpected end of stream; check",
	"users:\n  - name: ann":         "line 2: users[1].password: missing",
	"users:\n  - password: hunter2": "line 2: users[1].name: missing",
	"users: [{name: a, password: x,hunter2}]":                                   "line 1: unknown key at column 31",
	"users:\n  - name: a\n    password: *hunter2":                               "line 3: YAML gives a leading *",
	"users:\n  - name: a\n    password: !hunter2":                               "line 3: users[1].password: YAML gives a leading !",
	"users:\n  - name: a\n    password: “hunter2”":                              "line 3: users[1].password: starts with a typographic quote",
	"users:\n  - name: a\n    password: hunter2\xfc":                            "line 3: users[1].password: the text is in a legacy code page",
	"users: [{name: Ann Lee, password: x}]":                                     `"Ann Lee" cannot start an MCPTT ID`,
	"users: [{name: gms, password: x}]":                                         "is the address of a server",
	ann + "    name: bob":                                                       "line 4: users[1].name: given twice",
	ann + "  - {name: ann, password: x}":                                        `line 4: users[2].name: "ann" is listed twice`,
	ann + "    withdrawn:\n      - alert\n      - fly":                          `line 6: users[1].withdrawn[2]: "fly" is not a permission; use one of [activate_alias alert `,
	ann + "    transport_key: hunter2":                                          "line 4: users[1].transport_key: the value is not hex",
	ann + "    transport_key: 0011":                                             "line 4: users[1].transport_key: it has 2 octets",
	ann + "token_lifetime: 60":                                                  "line 4: token_lifetime: the value is not a duration",
	ann + "token_lifetime: 0":                                                   "line 4: token_lifetime: the value is not a duration",
	ann + "token_lifetime: 1s":                                                  "line 4: token_lifetime: 1s is out of range",
	ann + "domain: https://example.org":                                         "line 4: domain:",
	ann + "---\n" + ann:                                                         "line 4: a second YAML document",
	ann + "groups: [{id: fire}]":                                                `line 4: groups[1].id: "fire" is not a SIP URI`,
	ann + "groups: [{id: 'sip:a@b'}, {id: 'sip:a@b'}]":                          "groups[2].id: \"sip:a@b\" is listed twice",
	ann + "groups: [{id: 'sip:a@b', members: [bob]}]":                           `groups[1].members[1]: "bob" is not the name of a user`,
	ann + "groups: [{id: 'sip:a@b', members: [ann, ann]}]":                      `groups[1].members[2]: "ann" is listed twice`,
	ann + "groups: [{id: 'sip:a@b', multicast: 192.0.2.1}]":                     "192.0.2.1 is not a multicast address",
	ann + "groups: [{id: 'sip:a@b', multicast: 239.1.1.1:9}]":                   "without a port",
	ann + "groups:\n" + numbered("  - {id: 'sip:g%d@b', members: [ann]}\n", 65): `line 69: groups[65].members[1]: "ann" is in 64 groups already`,
	"users:\n" + numbered("  - {name: u%d, password: x}\n", 1001):               "line 1: users: a list has at most 1000",
}

func numbered(format string, count int) (text string) {
	for i := range count {
		text += fmt.Sprintf(format, i)
	}
	return text
}

func TestBadFilesAreExplainedWithoutTheirSecrets(t *testing.T) {
	for file, want := range badFiles {
		if _, err := roster.Parse([]byte(file)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.100q: got %v, want %q", file, err, want)
		}
	}
}

func TestTheExampleHoweverItIsSaved(t *testing.T) {
	path := filepath.Join(testenv.Root(t), "deploy", "lab-system.yaml")
	want, err := roster.ReadFile(path)
	if err != nil || want.TokenLifetime != time.Hour || want.Users[0].DisplayName != "Ann Müller" || len(want.Users[2].Withdrawn) != 2 ||
		want.Groups[0].Multicast.String() != "239.255.0.1" || len(want.Groups[1].Members) != 2 {
		t.Fatalf("read %+v: %v", want, err)
	}
	data, _ := os.ReadFile(path)
	text := string(data)
	for _, variant := range []string{
		"\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), "---\n" + text + "\t\n---\n", strings.ReplaceAll(text, ": ", ":\u00a0"), text + "# M\xfcller",
	} {
		if got, err := roster.Parse([]byte(variant)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: read %+v: %v", variant, got, err)
		}
	}
}

func TestValuesStayAsTheyAreWritten(t *testing.T) {
	r, err := roster.Parse([]byte("users: [{name: 007, password: 1.50}]\ngroups: [{id: 'sip:a@b', members: &all [007]}, {id: 'sip:c@d', members: *all}]"))
	if err != nil || r.Users[0].Password != "1.50" || r.Groups[1].Members[0] != "007" {
		t.Fatalf("read %+v: %v", r, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(ann + "groups: &g [{id: 'sip:a@b', members: *g}]")
	for file := range badFiles {
		f.Add(file[:min(len(file), 200)])
	}
	f.Fuzz(func(t *testing.T, file string) {
		r, err := roster.Parse([]byte(file))
		if _, again := r.Complete(); err == nil && (again != nil || len(r.Users) == 0) {
			t.Errorf("accepted %+v: %v", r, again)
		}
	})
}
