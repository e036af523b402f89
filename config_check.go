package mcptt

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/mcptt/internal/core/position"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// ReadConfig reads a YAML settings file, lays the MCPTT_ environment variables
// over it, and validates the result. An empty path reads the environment alone.
// Each fault is a *SettingError, given with its line.
func ReadConfig(path string) (Config, error) {
	var data []byte
	if path != "" {
		var err error
		if data, err = xmltext.ReadFile(path); err != nil {
			return Config{}, err
		}
	}
	return ParseConfig(path, data)
}

// ParseConfig is ReadConfig for a file that is in memory. name is for messages.
func ParseConfig(name string, data []byte) (Config, error) {
	read, err := configSchema().Read(name, data, os.Environ())
	if err != nil {
		return Config{}, err
	}
	config := configSchema().Build(read, Config{}, false)
	config.origin = &configOrigin{read, name}
	if err := config.Validate(); err != nil {
		return Config{}, err
	}
	return config, nil
}

// Validate reports everything that is wrong with c, each as a *SettingError. It
// opens no file and no socket.
func (c Config) Validate() error {
	if err := configSchema().CheckNames(c); err != nil {
		return err
	}
	layer := configSchema().Compose(nil, c.layer(), nil)
	return locate(checkLayer(layer, c), layer, c.from().file)
}

// locate puts before each fault where its value was given.
func locate(err error, layer settings.Layer, file string) error {
	var errs []error
	for _, err := range settings.Split(err) {
		var fault *SettingError
		if errors.As(err, &fault) {
			switch e, given := layer.Find(fault.Key); {
			case e.Source == ptt.SourceFile:
				err = fmt.Errorf("%s: %s: %w", file, e.Origin, err)
			case e.Source == ptt.SourceEnvironment:
				err = fmt.Errorf("%s: %w", e.Origin, err)
			case e.Source == ptt.SourceFetched:
				err = fmt.Errorf("fetched at log-on: %w", err)
			case !given && file != "":
				err = fmt.Errorf("%s: %w", file, err)
			}
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// checkLayer checks each value, and then how they fit together. rest has the
// fields that are not settings.
func checkLayer(layer settings.Layer, rest Config) error {
	var faults settings.Faults
	faults.Add("", configSchema().Check(layer))
	c := configSchema().Build(layer, rest, true)
	if c.User != "" || c.Logon == nil {
		faults.Add("user", settings.CheckURI(string(c.User)))
	}
	faults.Add("organization", checkName(c.Organization))
	faults.Add("display_name", checkName(c.DisplayName))
	faults.Add("codecs", checkCodecs(c.Codecs))
	if at := c.Location; at != nil {
		for i, degrees := range []float64{at.Latitude, at.Longitude} {
			if limit := 90 * float64(i+1); math.IsNaN(degrees) || math.Abs(degrees) > limit {
				faults.Addf([]string{"location.latitude", "location.longitude"}[i], "not between -%v and %[1]v degrees", limit)
			}
		}
	}
	if c.Positioning.GPSD != "" {
		_, _, err := position.SplitAddress(c.Positioning.GPSD)
		faults.Add("positioning.gpsd", err)
	}
	if c.Positioning.Server != "" {
		faults.Add("positioning.server", settings.CheckURI(c.Positioning.Server))
	}
	c.checkNetworks(&faults)
	c.checkGroups(&faults)
	c.checkSelection(&faults)
	c.checkContacts(&faults)
	c.Security.check(&faults)
	c.API.check(&faults)
	if c.Logon != nil {
		c.Logon.check(&faults)
	}
	return faults.Err()
}

func (c Config) checkNetworks(faults *settings.Faults) {
	switch {
	case c.OnNet == nil && c.OffNet == nil:
		faults.Addf("onnet", "missing, and so is offnet; give at least one of these sections, with its keys")
	case c.Mode == ModeOnNetwork && c.OnNet == nil:
		faults.Addf("mode", "%s needs an onnet section", c.Mode)
	case c.Mode == ModeOffNetwork && c.OffNet == nil:
		faults.Addf("mode", "%s needs an offnet section", c.Mode)
	}
	if c.OnNet != nil {
		for _, err := range settings.Split(c.checkOnNet()) {
			if fault, ok := errors.AsType[*SettingError](err); !ok || !c.awaits(fault.Key) {
				faults.Add("onnet", err)
			}
		}
	}
	type validator interface{ Validate() error }
	if v, ok := any(c.OffNet).(validator); ok && c.OffNet != nil {
		faults.Add("offnet", v.Validate())
	}
}

func (c Config) checkOnNet() error {
	var faults settings.Faults
	if c.OnNet.Identity == "" && strings.HasPrefix(string(c.User), "tel:") {
		faults.Addf("onnet.identity", "missing; a tel: user registers under a SIP URI such as sip:name@example.org")
	}
	faults.Add("onnet", c.OnNet.Validate())
	return faults.Err()
}

// awaits reports whether a key of onnet is unset, and a log-on may yet give it.
func (c Config) awaits(key string) bool {
	value, fetchable := map[string]string{
		"onnet.identity": c.OnNet.Identity, "onnet.proxy": c.OnNet.Proxy, "onnet.psi": c.OnNet.PSI,
	}[key]
	return c.Logon != nil && fetchable && value == ""
}

// lacks returns nil if c, which is valid, is complete enough to open the network.
// Otherwise it names what no log-on has given yet, each as a *SettingError.
func (c Config) lacks(network Network) error {
	var faults settings.Faults
	switch {
	case network == OnNetwork && c.OnNet == nil:
		faults.Addf("onnet", "this client has no such section")
	case network == OffNetwork && c.OffNet == nil:
		faults.Addf("offnet", "this client has no such section")
	case c.User == "":
		faults.Addf("user", "not known before the first log-on")
	case network == OnNetwork:
		return c.checkOnNet()
	}
	return faults.Err()
}

func (l LogonConfig) check(faults *settings.Faults) {
	if l.URL != "" || l.InitialFile == "" {
		faults.Add("logon.url", settings.CheckHTTPS(l.URL, "https://cms.example.org/xcap-root"))
	}
	if l.KMSURL != "" {
		faults.Add("logon.kms_url", settings.CheckHTTPS(l.KMSURL, "https://kms.example.org"))
	}
	if u, err := url.Parse(l.RedirectURI); err != nil || !u.IsAbs() || strings.ContainsAny(l.RedirectURI, "# ") ||
		u.Host == "" && !strings.HasPrefix(u.Path, "/") {
		faults.Addf("logon.redirect_uri", "not a whole URI without a fragment, such as http://127.0.0.1:8900/callback")
	}
	if l.CMSPSI != "" && !settings.IsSIPURI(l.CMSPSI) {
		faults.Addf("logon.cms_psi", "%.80q is not a SIP URI such as sip:cms@example.org", l.CMSPSI)
	}
	for _, scope := range l.Scopes {
		if !scopeForm.MatchString(scope) {
			faults.Addf("logon.scopes", "%.80q is not one scope; write a list such as [openid, \"3gpp:mc:ptt_service\"]", scope)
		}
	}
	if len(l.Scopes) > 0 && !slices.Contains(l.Scopes, "openid") {
		faults.Addf("logon.scopes", "lacks openid, without which the identity server gives no MCPTT ID")
	}
}

// scopeForm is the scope-token of RFC 6749 clause 3.3.
var scopeForm = regexp.MustCompile(`^[!#-\[\]-~]+$`)

func (c Config) checkGroups(faults *settings.Faults) {
	if len(c.Groups) > settings.MaxGroups {
		faults.Addf("groups", "%d groups; the limit is %d", len(c.Groups), settings.MaxGroups)
	}
	for i, g := range c.Groups {
		if err := settings.CheckURI(string(g.ID)); err != nil {
			faults.Add(fmt.Sprintf("groups[%d].id", i), err)
			continue
		}
		key := "groups[" + string(g.ID) + "]"
		faults.Add(key+".name", checkName(g.Name))
		faults.Add(key+".codecs", checkCodecs(g.Codecs))
		switch {
		case !g.Multicast.IsValid():
		case !g.Multicast.IsMulticast():
			faults.Addf(key+".multicast", "%s is not a multicast address, such as 239.255.0.1", g.Multicast)
		case c.OffNet != nil && c.OffNet.Address.IsValid() && c.OffNet.Address.Is4() != g.Multicast.Is4():
			faults.Addf(key+".multicast", "%s and offnet.address %s must both be IPv4 or both IPv6", g.Multicast, c.OffNet.Address)
		}
		const signalling = 8809
		if g.Port <= signalling && signalling-2 <= g.Port {
			faults.Addf(key+".port", "a call uses this port and the next two, and %d carries the signalling", signalling)
		}
	}
}

// checkSelection does not ask that the groups be listed, since a log-on may bring and remove them.
func (c Config) checkSelection(faults *settings.Faults) {
	check := func(key string, group GroupID) {
		if group != "" {
			faults.Add(key, settings.CheckURI(string(group)))
		}
	}
	check("selected_group", c.SelectedGroup)
	check("emergency_groups.alert.group", c.EmergencyGroups.Alert.Group)
	check("emergency_groups.call.group", c.EmergencyGroups.Call.Group)
	check("emergency_groups.imminent_peril.group", c.EmergencyGroups.ImminentPeril.Group)
}

func (c Config) checkContacts(faults *settings.Faults) {
	checkUsers := func(key string, users []UserID) {
		if len(users) > settings.MaxContacts {
			faults.Addf(key, "%d users; the limit is %d", len(users), settings.MaxContacts)
		}
		for _, user := range users {
			faults.Add(key, settings.CheckURI(string(user)))
		}
	}
	var contacts []UserID
	for _, contact := range c.Contacts {
		contacts = append(contacts, contact.ID)
		faults.Add("contacts["+string(contact.ID)+"].name", checkName(contact.Name))
	}
	checkUsers("contacts", contacts)
	checkUsers("may_select_for", c.MaySelectFor)
	checkUsers("private_calls.only_to", c.PrivateCalls.OnlyTo)
	checkUsers("private_calls.only_from", c.PrivateCalls.OnlyFrom)
	if len(c.FunctionalAliases) > settings.MaxContacts {
		faults.Addf("functional_aliases", "%d aliases; the limit is %d", len(c.FunctionalAliases), settings.MaxContacts)
	}
	for _, alias := range c.FunctionalAliases {
		faults.Add("functional_aliases", settings.CheckURI(string(alias)))
	}
}

func checkName(name string) error {
	if len(name) > settings.MaxName {
		return fmt.Errorf("longer than %d octets", settings.MaxName)
	}
	return nil
}

func checkCodecs(codecs []media.Codec) error {
	if len(slices.Compact(slices.Sorted(slices.Values(codecs)))) < len(codecs) {
		return errors.New("a codec is listed twice")
	}
	return nil
}

func (a APIConfig) check(faults *settings.Faults) {
	_, port, err := net.SplitHostPort(a.Listen)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		faults.Addf("api.listen", "%.80q is not an address and port, such as %s", a.Listen, DefaultAPIListen)
	}
	switch {
	case a.TLSCertFile != "" && a.TLSKeyFile == "":
		faults.Addf("api.tls_key_file", "missing; api.tls_cert_file needs its key")
	case a.TLSCertFile == "" && (a.TLSKeyFile != "" || a.ClientCAFile != ""):
		faults.Addf("api.tls_cert_file", "missing; api.tls_key_file and api.client_ca_file need it")
	}
}
