package lab

import (
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
)

// guard is the server's side of a sipsec.Layer. Unless it demands protection it reads any
// form, and answers each client as that protected the upload of its key.
type guard struct {
	keys    *clientKeys
	demands bool
}

func (g guard) Terms(peer string, sending bool) (terms sipsec.Terms) {
	var uri sip.Uri
	_ = sip.ParseUri(peer, &uri) // what cannot be read has no keys
	k := g.keys.of(addressOfRecord(uri))
	if k != nil {
		terms.Keys = &k.Holder
	}
	switch {
	case g.demands:
		terms.Level = sipsec.Level{Confidentiality: true, Integrity: true}
	case sending && k != nil && k.Current() != nil:
		if level := k.level.Load(); level != nil {
			terms.Level = *level
		}
	}
	return terms
}

func (guard) Upload(*csk.Key) []byte      { return nil }
func (guard) Opened(sipsec.Opened, error) {}
