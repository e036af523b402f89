package onnet

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/account"
	"github.com/mcptt-go/mcptt/onnet/internal/call"
	"github.com/mcptt-go/mcptt/onnet/internal/dialog"
	"github.com/mcptt-go/mcptt/onnet/internal/plane"
	"github.com/mcptt-go/mcptt/onnet/internal/proxy"
	"github.com/mcptt-go/mcptt/ptt"
)

// Config is the "onnet" section of the settings. Only Proxy and PSI are required.
type Config struct {
	// Listen is the SIP address and port. Without an address, the one that leads to
	// the proxy is used; without a port, a free one. With a Host, it is where the
	// host listens, and is used only for Contact, Via and media.
	Listen string `yaml:"listen" setting:"restart"`
	// Proxy is the outbound proxy's SIP URI; its transport parameter chooses UDP,
	// TCP or TLS. What a name leaves open is looked up as in RFC 3263.
	Proxy string `yaml:"proxy" setting:"restart"`
	// Proxies are tried after Proxy, in order, when that fails. With them, Proxy may be empty.
	Proxies []string `yaml:"proxies" setting:"restart"`
	// CAFile holds, as PEM, the roots that a TLS proxy is checked against; empty
	// is the system's.
	CAFile string `yaml:"ca_file" setting:"restart,file"`
	// PSI is the public service identity of the participating MCPTT function.
	PSI string `yaml:"psi" setting:"restart"`
	// SessionPSI is the identity that sets up pre-established sessions; empty is PSI.
	SessionPSI string `yaml:"session_psi" setting:"restart"`
	// GMSPSI takes the subscriptions to group keys; empty is the one that a log-on's
	// documents name, or else PSI.
	GMSPSI string `yaml:"gms_psi" setting:"restart,file"`
	// Identity is the SIP public user identity; empty is the MCPTT ID.
	Identity string `yaml:"identity" setting:"restart"`
	// Username answers digest challenges; empty is the user part of Identity. On
	// an IMS core it is the private user identity.
	Username string `yaml:"username"`
	// Password answers digest challenges.
	Password ptt.Secret `yaml:"password"`
	// AccessToken authorises the user for MCPTT service.
	AccessToken ptt.Secret `yaml:"access_token"`
	// Authorization is the request that carries the token; empty is AuthorizeByPublish.
	Authorization Authorization `yaml:"authorization" default:"publish" setting:"restart"`
	// AccessNetworkInfo is sent as P-Access-Network-Info, which an IMS core may need
	// on 3GPP radio, such as "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2620100A10000B2C".
	AccessNetworkInfo string `yaml:"access_network_info"`
	// Sessions is how many pre-established sessions are kept ready; nil is 1.
	Sessions *int `yaml:"sessions" default:"1"`
	// MediaPorts is the range for voice and floor control, such as "40000-40099";
	// empty is any. Each session and each on-demand call takes three.
	MediaPorts string `yaml:"media_ports"`
	// RegistrationExpires is the lifetime asked for in REGISTER; 0 is an hour.
	RegistrationExpires time.Duration `yaml:"registration_expires" default:"1h"`
	// SessionExpires is the session interval asked for (RFC 4028); 0 is 30 minutes.
	SessionExpires time.Duration `yaml:"session_expires" default:"30m"`
	// Heartbeat is how often the server is probed while a call is up, and how long
	// it has to answer on a good link; 0 is 1 s.
	Heartbeat time.Duration `yaml:"heartbeat" default:"1s"`
	// IdleHeartbeat is how often it is probed otherwise; 0 is 30 s.
	IdleHeartbeat time.Duration `yaml:"idle_heartbeat" default:"30s"`
	// HeartbeatMisses in a row make the server unreachable; 0 is 2.
	HeartbeatMisses int `yaml:"heartbeat_misses" default:"2"`
	// ResourcePriority holds the values of the Resource-Priority header.
	ResourcePriority ResourcePriority `yaml:"resource_priority"`
	// BareReferList sends a REFER's resource list as the whole body, labelled by a
	// Content-ID header, in place of a multipart body of one part.
	BareReferList bool `yaml:"bare_refer_list"`
	// Strict repeats a Floor Request or a Floor Release only when T101 or T100 expires,
	// as a conformance tester expects.
	Strict bool `yaml:"strict"`
	// Protect turns on the protection of signalling between the client and its server.
	Protect Protection `yaml:"protect"`
}

// Authorization is a way to show the access token to the MCPTT server (TS 24.379 7.2).
type Authorization string

const (
	// AuthorizeByPublish puts the token in the PUBLISH of the service settings.
	AuthorizeByPublish Authorization = "publish"
	// AuthorizeByRegister puts it in REGISTER, for the SIP core to pass on. Where that does
	// not happen, or the host registers, the token is published after all.
	AuthorizeByRegister Authorization = "register"
)

func (a Authorization) check() error {
	if a != "" && a != AuthorizeByPublish && a != AuthorizeByRegister {
		return fmt.Errorf("%q is no way to authorise: use publish or register", string(a))
	}
	return nil
}

// ResourcePriority is the service configuration's "namespace.priority" for each
// priority of call (RFC 8101).
type ResourcePriority struct {
	// Emergency is "mcpttp.15" if empty.
	Emergency string `yaml:"emergency" default:"mcpttp.15"`
	// ImminentPeril is "mcpttp.10" if empty.
	ImminentPeril string `yaml:"imminent_peril" default:"mcpttp.10"`
	// Normal is "mcpttp.0" if empty.
	Normal string `yaml:"normal" default:"mcpttp.0"`
}

func (r ResourcePriority) of(priority ptt.Priority) string {
	switch priority {
	case ptt.PriorityEmergency:
		return cmp.Or(r.Emergency, "mcpttp.15")
	case ptt.PriorityImminentPeril:
		return cmp.Or(r.ImminentPeril, "mcpttp.10")
	default:
		return cmp.Or(r.Normal, "mcpttp.0")
	}
}

func (c Config) withDefaults() Config {
	c.SessionPSI = cmp.Or(c.SessionPSI, c.PSI)
	c.Sessions = new(*cmp.Or(c.Sessions, new(1)))
	c.RegistrationExpires = cmp.Or(c.RegistrationExpires, time.Hour)
	c.SessionExpires = cmp.Or(c.SessionExpires, 30*time.Minute)
	c.Heartbeat = cmp.Or(c.Heartbeat, time.Second)
	c.IdleHeartbeat = cmp.Or(c.IdleHeartbeat, 30*time.Second)
	c.HeartbeatMisses = cmp.Or(c.HeartbeatMisses, 2)
	return c
}

// Validate reports every setting that is wrong, each with its key and the cure.
// It opens no file and no socket.
func (c Config) Validate() error {
	var problems []error
	check := func(key string, err error) {
		if err != nil {
			problems = append(problems, settingError(key, err))
		}
	}
	_, err := parseListen(c.Listen)
	check("listen", err)
	if c.Proxy != "" || len(c.Proxies) == 0 {
		_, err = proxy.Parse(c.Proxy)
		check("proxy", err)
	}
	for _, uri := range c.Proxies {
		_, err = proxy.Parse(uri)
		check("proxies", err)
	}
	if len(c.allProxies()) > proxy.MaxListed {
		check("proxies", fmt.Errorf("lists too many: give at most %d, onnet.proxy included", proxy.MaxListed))
	}
	if c.PSI == "" {
		check("psi", errors.New("is required: give the MCPTT server's URI, such as sip:mcptt@example.org"))
	}
	check("psi", checkOptionalURI(c.PSI))
	check("session_psi", checkOptionalURI(c.SessionPSI))
	check("gms_psi", checkOptionalURI(c.GMSPSI))
	check("identity", checkOptionalURI(c.Identity))
	check("username", checkPrintable(c.Username))
	check("authorization", c.Authorization.check())
	check("protect.server_identity", c.Protect.checkIdentity())
	check("protect.mikey_encoding", c.Protect.MIKEYEncoding.check())
	check("access_network_info", checkPrintable(c.AccessNetworkInfo))
	_, err = plane.ParsePorts(c.MediaPorts)
	check("media_ports", err)

	c = c.withDefaults()
	check("sessions", within(*c.Sessions, 0, call.MaxSessions))
	check("registration_expires", within(c.RegistrationExpires, time.Second, 7*24*time.Hour))
	check("session_expires", within(c.SessionExpires, dialog.MinSessionInterval, 24*time.Hour))
	check("heartbeat", within(c.Heartbeat, 10*time.Millisecond, 24*time.Hour))
	check("idle_heartbeat", within(c.IdleHeartbeat, 10*time.Millisecond, 24*time.Hour))
	check("heartbeat_misses", within(c.HeartbeatMisses, 1, 100))
	check("resource_priority.emergency", checkResourcePriority(c.ResourcePriority.Emergency))
	check("resource_priority.imminent_peril", checkResourcePriority(c.ResourcePriority.ImminentPeril))
	check("resource_priority.normal", checkResourcePriority(c.ResourcePriority.Normal))
	return errors.Join(problems...)
}

func settingError(key string, err error) error {
	return &ptt.SettingError{Key: "onnet." + key, Err: err}
}

func within[T int | time.Duration](value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("%v is out of range: use %v to %v", value, least, most)
	}
	return nil
}

func checkPrintable(text string) error {
	if text != sipua.Printable(text) {
		return errors.New("holds a control character: remove it")
	}
	return nil
}

func checkOptionalURI(text string) error {
	if text == "" {
		return nil
	}
	_, err := sipua.ParseURI(text)
	return err
}

var resourcePriorityForm = regexp.MustCompile(`^[\w-]+\.[\w-]+$`)

func checkResourcePriority(text string) error {
	if text != "" && !resourcePriorityForm.MatchString(text) {
		return fmt.Errorf("%q is not namespace.priority: write it like mcpttp.15", text)
	}
	return nil
}

// parseListen gives the unspecified address where the text has none.
func parseListen(text string) (netip.AddrPort, error) {
	full := cmp.Or(text, ":0")
	if strings.HasPrefix(full, ":") && strings.Count(full, ":") == 1 {
		full = "0.0.0.0" + full
	}
	if ip, err := netip.ParseAddr(full); err == nil {
		full = netip.AddrPortFrom(ip, 0).String()
	}
	address, err := netip.ParseAddrPort(full)
	if err != nil || address.Addr().IsMulticast() {
		return netip.AddrPort{}, fmt.Errorf("%q is not an address of this host with a port: write it like 192.0.2.7:5060", text)
	}
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port()), nil
}

// Each part of the plugin is given the settings that it follows.

func (c Config) allProxies() []string {
	if c.Proxy == "" {
		return c.Proxies
	}
	return append([]string{c.Proxy}, c.Proxies...)
}

func (c Config) forAccount() account.Settings {
	return account.Settings{
		Username: c.Username, Password: c.Password, AccessToken: c.AccessToken, RegistrationExpires: c.RegistrationExpires,
		Heartbeat: c.Heartbeat, IdleHeartbeat: c.IdleHeartbeat, HeartbeatMisses: c.HeartbeatMisses,
		AccessNetwork: c.AccessNetworkInfo, Protection: c.Protect.forAccount(),
	}
}

func (c Config) forDialogs() dialog.Settings {
	ports, _ := plane.ParsePorts(c.MediaPorts)
	return dialog.Settings{SessionExpires: c.SessionExpires, Ports: ports}
}

func (c Config) forCalls() call.Settings {
	return call.Settings{
		Sessions: *c.Sessions, BareReferList: c.BareReferList, ResourcePriority: c.ResourcePriority.of,
		Strict: c.Strict, Heartbeat: c.Heartbeat, ProtectsXML: c.Protect.Confidentiality || c.Protect.Integrity,
		ProtectFloor: c.Protect.FloorControl, ProtectPrivateFloor: c.Protect.PrivateFloorControl,
	}
}
