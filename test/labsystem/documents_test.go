package labsystem

import (
	"bufio"
	"crypto/tls"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/mcptttest"
)

func TestDocuments(t *testing.T) {
	simulate(t, options(), func(t *testing.T, _ *mcptttest.Site, system *mcptttest.System, b *browser) {
		token, cms, gms := b.logIn("ann").AccessToken, b.named("CMS-XCAP-root-URI"), b.named("GMS-XCAP-root-URI")
		equal(t, "PSI", b.named("Server-URI"), "sip:mcptt@example.org")
		fire := gms + groups + url.QueryEscape(string(mcptttest.Group))
		for address, values := range map[string]map[string]string{
			cms + "/org.3gpp.mcptt.ue-config/users/sip:ann@example.org/urn:uuid:1": {"common/private-call/Max-Simul-Call-N10": "4"},
			cms + "/org.3gpp.mcptt.service-config/global/service-config.xml": {
				"*/on-network/signalling-protection/confidentiality-protection": "true", "*/on-network/*/allow-floor-control-protection": "false",
			},
			cms + annsProfile: {
				"Common/UserAlias/alias-entry": `Ann <"Müller">`, "Common/PrivateCall/PrivateCallList/PrivateCallURI/uri-entry": "sip:bob@example.org",
				"OffNetwork/MCPTTGroupInfo/entry/display-name": "Fire & Rescue", "ruleset/rule/actions/allow-private-call": "true",
			},
			fire: {"*/off-network-IP-multicast-address": "239.255.0.1", "*/protect-media": "false", "*/list/entry/display-name": `Ann <"Müller">`},
		} {
			b.get(401, address, "")
			got := b.get(200, address, token)
			for path, want := range values {
				equal(t, path, got.xml().First(path).Text(), want)
			}
			b.get(304, address, token, "If-None-Match", got.header.Get("ETag"))
			b.expect(405, request("PUT", address, token, got.body), b.Do)
		}

		const gmop = "application/vnd.3gpp.GMOP+xml"
		short := b.post(200, fire, token, gmop, `<document xmlns="urn:3gpp:ns:mcpttGMOP:1.0"><request><get-excluding-memberlist/></request></document>`).xml()
		equal(t, "members", len(short.Descendants("list")), 0)
		equal(t, "name", short.First("*/display-name").Text(), "Fire & Rescue")
		b.post(400, fire, token, gmop, "<document/>")
		b.post(415, fire, token, "text/plain", "")

		b.get(403, gms+groups+police, token)
		b.get(403, cms+annsProfile, b.logIn("bob").AccessToken)
		for _, address := range []string{gms + groups + "sip:none@example.org", gms + annsProfile, cms + "/" + annsProfile, cms + groups + police} {
			b.get(404, address, token)
		}

		before := b.get(200, cms+annsProfile, token).header.Get("ETag")
		system.SetGroup(mcptttest.SystemGroup{ID: police, Members: []string{"ann"}})
		system.SetUser(mcptttest.SystemUser{Name: "ann", Password: "ann's", Withdrawn: []mcptt.Permission{mcptt.AllowPrivateCall}})
		system.RemoveUser("bob")
		after := b.get(200, cms+annsProfile, token, "If-None-Match", before).xml()
		equal(t, "permission", after.First("ruleset/rule/actions/allow-private-call").Text(), "false")
		equal(t, "groups", len(after.All("OnNetwork/MCPTTGroupInfo/entry")), 2)
		equal(t, "sidelink groups", len(after.All("OffNetwork/MCPTTGroupInfo/entry")), 1)
		equal(t, "call list", len(after.Descendants("PrivateCallURI")), 0)
		b.get(200, gms+groups+police, token)

		b.oauth.Scopes = allScopes[:4]
		if challenge := b.get(403, fire, b.logIn("ann").AccessToken).header.Get("WWW-Authenticate"); !strings.Contains(challenge, allScopes[4]) {
			t.Errorf("the missing scope is not named in %q", challenge)
		}
	})
}

// proxy returns a way to send requests in absolute form.
func (b *browser) proxy(trust *tls.Config) sender {
	trust.ServerName = must(url.Parse(b.named("http-proxy"))).Host
	conn := tls.Client(must(b.dial(b.ctx, "", trust.ServerName+":443")), trust)
	return func(r *http.Request) (*http.Response, error) {
		equal(b.t, "writing", r.WriteProxy(conn), nil)
		return http.ReadResponse(bufio.NewReader(conn), r)
	}
}

func TestProxy(t *testing.T) {
	proxied := options()
	proxied.Proxy = true
	simulate(t, proxied, func(t *testing.T, _ *mcptttest.Site, system *mcptttest.System, b *browser) {
		token, through := string(system.AccessToken("ann")), b.proxy(system.ClientTLS())
		direct := b.get(200, system.URL+annsProfile, token)
		equal(t, "profile", b.expect(200, request("GET", system.URL+annsProfile, token, ""), through).body, direct.body)
		b.expect(304, request("GET", system.URL+annsProfile, token, "", "If-None-Match", direct.header.Get("ETag")), through)
		b.expect(403, request("POST", b.named("kms")+kmsBase+"init", token, ""), through)
		b.expect(403, request("POST", b.oauth.Endpoint.TokenURL, "", ""), through)
		b.expect(403, request("GET", "https://browser.example.org/", "", ""), through)
		b.expect(400, request("CONNECT", "https://cms.example.org:443", "", ""), through)
		b.get(400, b.named("http-proxy")+"/xcap-root"+annsProfile, token)
		system.Documents.Host.SetLink(mcptttest.Link{Down: true})
		b.expect(502, request("GET", system.URL+annsProfile, token, ""), through)
		system.Documents.Host.SetLink(mcptttest.Link{})
		system.Documents.Kill()
		b.expect(502, request("GET", system.URL+annsProfile, token, ""), through)
	})
}
