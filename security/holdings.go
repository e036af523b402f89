package security

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/eccsi"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/crypto/sakke"
)

// holdings is the content of a keyring. It is never changed once shared: an import
// edits a copy, and so applies whole or not at all.
type holdings struct {
	authorities []*authority // oldest import first
	keySets     []keySet     // in order of time
	revoked     []string     // fingerprints, so that an old file brings nothing back
}

// authority is a KMS whose certificate has been checked.
type authority struct {
	kms.Certificate
	encryption     *sakke.PublicKey
	authentication *eccsi.PublicKey
}

// keySet is a key set that has been checked against its issuer.
type keySet struct {
	kms.KeySet
	issuer   *authority
	receiver *sakke.ReceiverKey
	signer   *eccsi.SigningKey
}

// span is the key period, less what the key set or its certificate cuts off.
func (s *keySet) span() kms.Validity {
	return s.issuer.Period(s.Period).Within(s.Validity).Within(s.issuer.Validity)
}

func (h *holdings) keySetAt(t time.Time) (*keySet, error) {
	for i := range h.keySets {
		if h.keySets[i].span().Contains(t) {
			return &h.keySets[i], nil
		}
	}
	return nil, fmt.Errorf("%w: no key set covers %s; import one from the KMS", ErrMissingKey, stamp(t))
}

// authorityFor returns the one KMS that may vouch for peer: the KMS of the peer's
// domain if we hold its certificate, and otherwise our own. No other KMS can speak
// for our own domain.
func (h *holdings) authorityFor(peer UserID, own *keySet, t time.Time) *authority {
	domain := host(string(peer))
	if domain == host(own.User) || own.issuer.serves(domain) {
		return own.issuer
	}
	for _, a := range slices.Backward(h.authorities) {
		if a.URI != own.KMS && a.Validity.Contains(t) && a.serves(domain) {
			return a
		}
	}
	return own.issuer
}

// serves goes by the certificate's domain list. Without one, kms.example.org
// serves itself and example.org.
func (a *authority) serves(domain string) bool {
	if len(a.Domains) > 0 {
		return slices.ContainsFunc(a.Domains, func(listed string) bool { return host(listed) == domain })
	}
	name := host(a.URI)
	_, parent, _ := strings.Cut(name, ".")
	return domain == name || domain == parent
}

// host returns the host of a SIP URI, a URL or a bare name, in lower case.
func host(uri string) string {
	uri = strings.ToLower(uri)
	for _, scheme := range []string{"sip:", "sips:", "http://", "https://"} {
		uri = strings.TrimPrefix(uri, scheme)
	}
	uri = uri[strings.IndexByte(uri, '@')+1:]
	if end := strings.IndexByte(uri, ']'); strings.HasPrefix(uri, "[") && end > 0 {
		return uri[:end+1]
	}
	if end := strings.IndexAny(uri, ":;/?"); end >= 0 {
		return uri[:end]
	}
	return uri
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
