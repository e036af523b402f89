package mcptt

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/offnet"
)

const (
	// leastYAML takes three lines, so what a test adds starts on line 4.
	leastYAML = "user: sip:ann@example.org\noffnet:\n  address: 127.0.0.2\n"
	onnetYAML = "onnet:\n  listen: 127.0.0.2:5060\n  proxy: sip:127.0.0.1:5060\n  psi: sip:mcptt@example.org\n"
	logonYAML = "logon:\n  url: https://cms.example.org/xcap-root\n"
	fireYAML  = "groups:\n  - id: sip:fire@example.org\n    multicast: 239.255.0.1\n"
)

func parsedConfig(t testing.TB, text string) Config {
	t.Helper()
	config, err := ParseConfig("a.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return config
}

func wantFault(t *testing.T, err error, parts ...string) {
	t.Helper()
	if !errors.Is(err, ErrInvalid) {
		t.Errorf("got %v, want an ErrInvalid with %q", err, parts)
		return
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("got %q, want %q in it", err, part)
		}
	}
}

func (c Config) withDefaults() Config { return configSchema().Build(c.layer(), c, true) }

func TestConfigZeroValuesMeanTheDefaults(t *testing.T) {
	literal := Config{
		User:   "sip:ann@example.org",
		OffNet: &offnet.Config{Address: netip.MustParseAddr("127.0.0.2")},
		Groups: []GroupConfig{{ID: "sip:fire@example.org", Multicast: netip.MustParseAddr("239.255.0.1")}},
		Timers: Timers{TFG13: time.Minute}, Permissions: Permissions{AllowAlert: false},
	}
	if err := literal.Validate(); err != nil {
		t.Fatal(err)
	}
	c := literal.withDefaults()
	if file := parsedConfig(t, leastYAML+fireYAML+"timers: {TFG13: 1m}\npermissions: {alert: false}"); !reflect.DeepEqual(c, file.withDefaults()) {
		t.Errorf("the literal gives %+v\nthe file gives %+v", c, file.withDefaults())
	}
	if c.Mode != ModeAuto || c.API.Listen != DefaultAPIListen || c.Security.Protection != ProtectionPreferred || c.OnNet != nil ||
		c.Continuity != (ContinuityConfig{600 * time.Millisecond, 10 * time.Second, 5 * time.Minute, SidelinkAlways, false}) {
		t.Errorf("defaults: %+v", c)
	}
	if len(literal.Timers) != 1 || literal.Groups[0].Affiliate != nil {
		t.Error("withDefaults changed the caller's Config")
	}
	p := literal.withDefaults().profile("urn:uuid:1")
	if g := p.Groups[0]; !g.Affiliate || g.EmergencyCancel != time.Minute || g.ImminentPerilCancel != 10*time.Minute || g.MaxDuration != 65535*time.Second {
		t.Errorf("group: %+v", g)
	}
	if p.Codecs != nil || p.Permissions.Allows(AllowAlert) || !p.Permissions.Allows(AllowPrivateCall) || p.Timers.Value(TFG1) != 150*time.Millisecond {
		t.Errorf("profile: %+v", p)
	}
}

func TestConfigLiteralFaults(t *testing.T) {
	for key, spoil := range map[string]func(*Config){
		"timers.TFG99":      func(c *Config) { c.Timers = Timers{"TFG99": time.Second} },
		"timers.tfg1":       func(c *Config) { c.Timers = Timers{"tfg1": time.Second} },
		"timers.TFG1":       func(c *Config) { c.Timers = Timers{TFG1: 150} },
		"groups[1].id":      func(c *Config) { c.Groups = []GroupConfig{{ID: "sip:a@b"}, {ID: "sip:a@b"}} },
		"groups[0].id":      func(c *Config) { c.Groups = []GroupConfig{{}} },
		"continuity.steady": func(c *Config) { c.Continuity.Steady = -time.Second },
		"answer":            func(c *Config) { c.Answer = "forced" },
	} {
		c := parsedConfig(t, leastYAML)
		spoil(&c)
		if fault, ok := errors.AsType[*SettingError](c.Validate()); !ok || fault.Key != key {
			t.Errorf("%s: got %v", key, c.Validate())
		}
	}
}

func TestConfigAsPeopleWriteIt(t *testing.T) {
	c := parsedConfig(t, "\ufeff---\r\n# S\xfcd, in a code page\r\n\t\r\n"+leastYAML+"  strict: TRUE\n"+onnetYAML+`  password: 0123
mode: Off-Network
floor_priority: 010
codecs: [pcmu, amr-wb]
security: {protection: off}
log: {level: WARNING}
organization:`+"\u00a0Fire\u00a0South  "+`
timers: {tfg1: 200 ms, TFG5: 1m 30s}
groups:
  - &common {id: " sip:fire@example.org", queueing: yes, port: "5000"}
  - <<: *common
    id: sip:rescue@example.org
    port: 6000
---
`)
	got := fmt.Sprintln(c.OffNet.Strict, string(c.OnNet.Password), c.Mode, c.FloorPriority, c.Security.Protection, c.Organization,
		c.Timers, c.Groups[0].ID, c.Groups[0].Port, c.Groups[1].Port, c.Groups[1].Queueing)
	const want = "true 0123 off-network 10 off Fire South map[TFG1:200ms TFG5:1m30s] sip:fire@example.org 5000 6000 true\n"
	if got != want || c.Log.Level != slog.LevelWarn || !slices.Equal(c.Codecs, []media.Codec{media.PCMU, media.AMRWB}) {
		t.Errorf("got %s%v %v", got, c.Log, c.Codecs)
	}
}

func TestConfigFaultsNameLineKeyAndCure(t *testing.T) {
	for added, want := range map[string]string{
		"anwser: manual":                                  `a.yaml: line 4: anwser: unknown key; the nearest valid key is "answer"`,
		"  stirct: true":                                  `line 4: offnet.stirct: unknown key; the nearest valid key is "strict"`,
		"strict: true":                                    "nearest valid key is onnet.strict or offnet.strict: check the indentation",
		"timers: {TFG6: 1h}":                              "set max_duration in the group",
		"timers: {TFG1: 150}":                             "line 4: timers.TFG1: 150 has no unit; write, for example, 150ms",
		"timers: {TFG1: 1 5s}":                            "not a duration",
		"timers: {TFG1: 0s}":                              "below the minimum, 1ms",
		"timers:\n  TFP5: 601s":                           "line 5: timers.TFP5: 10m1s is above the maximum, 10m",
		"timers: {TFG1: 1s, tfg1: 2s}":                    "given twice",
		"timers:\n  TFG1:1s":                              "a space after the colon",
		"counters: {CFP1: 0}":                             "below the minimum, 1",
		"counters: {CFP1: 2.5}":                           "not a whole number",
		"max_group_calls: 0":                              "line 4: max_group_calls: 0 is below the minimum",
		"floor_priority: 256":                             "from 0 to 255",
		"user: sip:bob@example.org":                       "line 4: user: given twice",
		"mode: on-network":                                "line 4: mode: on-network needs an onnet section",
		"mode: offline":                                   "not one of auto, on-network, off-network",
		"codecs: PCMU":                                    "must be a list",
		"codecs: [PCMU, pcmu]":                            "listed twice",
		"location: {latitude: 48.1}":                      "location.longitude: missing",
		"location: {latitude: 91, longitude: 0}":          "location.latitude: not between -90 and 90",
		"positioning: {gpsd: /dev/ttyUSB0}":               "positioning.gpsd: \"/dev/ttyUSB0\" is not a host and a port",
		"organization: “Fire”":                            "typographic quote",
		"organization: S\xfcd":                            "line 4: organization: the text is in a legacy code page",
		`organization: "a\r\nb"`:                          "control character",
		"api: {listen: 8380}":                             "line 4: api.listen",
		"api: {tls_cert_file: c}":                         "api.tls_key_file: missing",
		"\tstrict: true":                                  "line 4: indented with a tab",
		"```":                                             "line 4: a Markdown code fence",
		"---\nmode: auto":                                 "a second YAML document",
		"  peers: {bob@example.org: 127.0.0.3}":           "write sip:bob@example.org",
		"  peers: {'sip:b@example.org': 127.0.0.3:8809}":  "without a port",
		"groups: [sip:fire@example.org]":                  `groups[0]: must hold keys, starting with "id: "`,
		"groups:\n  - ID: sip:fire@example.org":           `line 5: groups[0].ID: unknown key; the nearest valid key is "id"`,
		fireYAML + "  - id: sip:fire@example.org":         "line 7: groups[1].id",
		fireYAML + "    port: 8808":                       "line 7: groups[sip:fire@example.org].port",
		fireYAML + "    duration: 1h":                     `nearest valid key is "max_duration"`,
		"groups: [{id: 'sip:a@b', multicast: 10.0.0.1}]":  "not a multicast address",
		"groups: [{id: 'sip:a@b', multicast: 'ff02::1'}]": "both be IPv4 or both IPv6",
		"log: &loop {<<: *loop}":                          "holds itself",
	} {
		_, err := ParseConfig("a.yaml", []byte(leastYAML+added))
		wantFault(t, err, want)
	}
	for text, want := range map[string]string{
		"": "a.yaml is empty", "user: sip:ann@example.org": "onnet: missing, and so is offnet", "<group/>": "this is XML",
		"mode: x\nanswer: y": "line 2: answer",
	} {
		_, err := ParseConfig("a.yaml", []byte(text))
		wantFault(t, err, want)
	}
}

func TestConfigWithLogonNeedsNothingElse(t *testing.T) {
	t.Setenv("MCPTT_LOGON_PASSWORD", "hunter2")
	c := openedSettings(t, parsedConfig(t, logonYAML), "").Config()
	want := LogonConfig{
		URL: "https://cms.example.org/xcap-root", Password: "hunter2", RedirectURI: "http://127.0.0.1:8900/callback",
		HTTPProxy: HTTPProxyAuto, Poll: 15 * time.Minute,
	}
	if !reflect.DeepEqual(*c.Logon, want) || c.OnNet == nil || c.OffNet != nil {
		t.Errorf("got %+v with %+v", c, *c.Logon)
	}
	wantFault(t, c.lacks(OnNetwork), "user: not known")
	if c = openedSettings(t, parsedConfig(t, logonYAML+leastYAML+"mode: off-network"), "").Config(); c.OnNet != nil || c.lacks(OffNetwork) != nil {
		t.Errorf("off the network: %+v", c)
	}
	parsedConfig(t, "logon: {initial_file: a.xml, profile_index: 0, redirect_uri: 'org.example.ptt:/done'}\nuser: tel:+15550002\nmode: on-network")

	for text, want := range map[string]string{
		"logon: {username: ann}":                      "logon.url: missing",
		"logon: {url: 'http://a.org'}":                "line 1: logon.url: must start with https://",
		"logon: {url: a.org/root}":                    "not a URL such as https://",
		"logon: {url: 'https://ann:hunter2@a.org'}":   "give those as logon.username",
		logonYAML + "  kms_url: http://a.org":         "line 3: logon.kms_url: must start with https://",
		logonYAML + "  redirect_uri: localhost:8900":  "logon.redirect_uri: not a whole URI",
		logonYAML + "  scopes: [openid profile]":      "is not one scope",
		logonYAML + "  scopes: [profile]":             "lacks openid",
		logonYAML + "  cms_psi: https://a.org":        "not a SIP URI",
		logonYAML + "  http_proxy: https://a.org":     "not one of auto, off",
		logonYAML + "  poll: 10ms":                    "below the minimum",
		logonYAML + "user: ann":                       "line 3: user",
		logonYAML + "mode: off-network":               "offnet",
		logonYAML + "onnet: {psi: a b}":               "onnet.psi",
		logonYAML + "onnet: {proxy: 'https://a.org'}": "onnet.proxy",
		logonYAML + "onnet: {sessions: 99}":           "onnet.sessions",
	} {
		_, err := ParseConfig("a.yaml", []byte(text))
		if wantFault(t, err, want); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the password is repeated: %v", err)
		}
	}
}

func TestConfigNeverMisreadsOrRepeatsAPassword(t *testing.T) {
	for _, password := range []string{"*hunter2", "!hunter2", "!hunter2 x", "&hunter2", "[hunter2]", "{hunter2}", "@hunter2", "hunter2\xfc", `"hunter2\n2"`} {
		_, err := ParseConfig("a.yaml", []byte(leastYAML+onnetYAML+"  password: "+password))
		if wantFault(t, err, "line 8"); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s is repeated: %v", password, err)
		}
	}
	for _, login := range []string{"password:hunter2", "password hunter2", "password: my,hunter2"} {
		_, err := ParseConfig("a.yaml", []byte("logon: {url: 'https://a.org', "+login+"}"))
		if wantFault(t, err, "line 1"); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s is repeated: %v", login, err)
		}
	}
	c := parsedConfig(t, leastYAML+onnetYAML+"  password: hunter2")
	if printed := fmt.Sprintf("%v %+v %#v %+v", c, c, c, *c.OnNet); strings.Contains(printed, "hunter2") {
		t.Error("printing a Config shows the password")
	}
}

func TestConfigIdentitiesFitHeadersAndTheWire(t *testing.T) {
	longest := "sip:" + strings.Repeat("a", 255-len("sip:@b.org")) + "@b.org"
	for uri, valid := range map[string]bool{
		longest: true, "sips:+4930123@ims.example.org;user=phone": true, "sip:a%20b@[2001:db8::1]:5060": true, "sip:jürgen@b.org": true,
		longest + "x": false, "sip:a b@c": false, "sip:a@b>;x=<": false, "sip:a@b\r\nX: y": false, "sip:a@b\n": false, `sip:"a"@b`: false,
		"sip:a@b?X=y": false, "sip:a:secret@b": false, "sip:a@b,sip:c@d": false, "sip:b.org": false, "sip:a%2@b": false,
		"tel:+4930123": true, "tel:g7;phone-context=b.org": true, "tel:": false, "tel:+49 30": false, "tel:1?X=y": false, "tel:1>": false,
	} {
		c := parsedConfig(t, leastYAML)
		if c.User = UserID(uri); (c.Validate() == nil) != valid {
			t.Errorf("%q: got %v", uri, c.Validate())
		}
	}
}

func TestConfigEnvironment(t *testing.T) {
	for _, name := range []string{"TOKEN", "TOKEN_FILE", "API", "CONFIG", "TEST_ANYTHING", "SERVICE_HOST", "API_PORT", "PORT_8380_TCP", "HOME"} {
		t.Setenv("MCPTT_"+name, "another program's")
	}
	t.Setenv("MCPTT_USER", "sip:bob@example.org")
	t.Setenv("MCPTT_OFFNET_ADDRESS", "127.0.0.3")
	t.Setenv("MCPTT_TIMERS_TFG1", "1s")
	t.Setenv("MCPTT_MODE", "")
	t.Setenv("MCPTT_GROUPS", "[{id: 'sip:rescue@example.org'}]")
	alone, err := ReadConfig("")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []Config{alone, parsedConfig(t, leastYAML+fireYAML)} {
		if got := fmt.Sprintln(c.User, c.OffNet.Address, c.Timers, len(c.Groups), c.Groups[0].ID); got != "sip:bob@example.org 127.0.0.3 map[TFG1:1s] 1 sip:rescue@example.org\n" {
			t.Error(got)
		}
	}
	for _, c := range [][3]string{
		{"MCPTT_TIMERS_TFG3", "40", "MCPTT_TIMERS_TFG3: timers.TFG3: 40 has no unit"},
		{"MCPTT_TIMERS_TFG4", "2m", "MCPTT_TIMERS_TFG4: timers.TFG4: 2m is above"},
		{"MCPTT_OFFNET_ADRESS", "x", "the nearest valid one is MCPTT_OFFNET_ADDRESS"},
	} {
		t.Run(c[0], func(t *testing.T) {
			t.Setenv(c[0], c[1])
			_, err := ReadConfig("")
			wantFault(t, err, c[2])
		})
	}
}

// The example file gives each key as a comment, "#" directly before its indent.
func TestConfigExampleAndManualNameEveryKey(t *testing.T) {
	example, err := os.ReadFile("deploy/mcptt.yaml")
	manual, manualErr := os.ReadFile("docs/settings.md")
	if err := errors.Join(err, manualErr); err != nil {
		t.Fatal(err)
	}
	parsedConfig(t, string(example))
	full := parsedConfig(t, regexp.MustCompile(`(?m)^( *)#(\w+:)`).ReplaceAllString(string(example), "$1$2"))
	given := map[string]bool{}
	for _, e := range full.layer() {
		given[strings.TrimSuffix(regexp.MustCompile(`\[.*\]`).ReplaceAllString(e.Key(), "[]"), "[]")] = true
	}
	for _, key := range configSchema().Keys() {
		if !given[key] && !strings.HasSuffix(key, "[].id") {
			t.Errorf("deploy/mcptt.yaml lacks %s", key)
		}
		if !strings.Contains(string(manual), "`"+key+"`") {
			t.Errorf("docs/settings.md lacks `%s`", key)
		}
	}
	if p := full.withDefaults().profile(""); len(p.Timers)+len(p.Counters)+len(p.Permissions) > 0 {
		t.Errorf("deploy/mcptt.yaml gives other values than the defaults: %v %v %v", p.Timers, p.Counters, p.Permissions)
	}
}

func FuzzParseConfig(f *testing.F) {
	f.Add([]byte(leastYAML + onnetYAML + fireYAML + "timers: {TFG1: 1s}\nlocation: {latitude: 1, longitude: 2}\ncodecs: [PCMU]"))
	f.Add([]byte(leastYAML + "  peers: {'sip:b@c': 127.0.0.3}\ngroups: [&a {id: 'sip:a@b'}, {<<: [*a], id: 'sip:c@d'}]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := ParseConfig("a.yaml", data)
		if err != nil {
			wantFault(t, err)
			return
		}
		// What is shown, read as a file, means the same.
		shown := openedSettings(t, c, "").Snapshot().Values
		again, err := ParseConfig("shown.json", shown)
		if err != nil || string(openedSettings(t, again, "").Snapshot().Values) != string(shown) {
			t.Errorf("%s: %v", shown, err)
		}
	})
}
