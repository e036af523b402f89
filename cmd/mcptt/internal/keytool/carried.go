package keytool

import (
	"encoding/hex"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/security"
)

// Carried describes what an opened message carries, for any key but a private call's.
type Carried struct {
	// GMKID is the ID that all members share; the message's own is one member's GUK-ID.
	GMKID      string      `json:"gmk_id,omitempty"`
	Parameters *Parameters `json:"parameters,omitempty"`
	// Key and SRTP are there only on request. SRTP is what the member sends under or, for a
	// client-server key, both ends.
	Key  string     `json:"key,omitempty"`
	SRTP *MasterKey `json:"srtp,omitempty"`
}

// Parameters are the key parameters of TS 33.180 annex E.6.
type Parameters struct {
	Revoked    bool      `json:"revoked"`
	Gateway    bool      `json:"gateway,omitempty"`
	Activation time.Time `json:"activation,omitzero"`
	Expiry     time.Time `json:"expiry,omitzero"`
	Text       string    `json:"text,omitempty"`
	Groups     []string  `json:"groups,omitempty"`
}

// signallingSession is the CS-ID of floor control under a client-server key.
const signallingSession = 6

// openCarried leaves parameters that it cannot read to Unsupported, and shows the rest.
func (r *Report) openCarried(keyring *security.Keyring, message []byte, signer string, showKeys bool) error {
	key, err := keyring.OpenKey(message, []security.UserID{security.UserID(signer)}, r.Time)
	if err != nil {
		return err
	}
	id := mikey.KeyID(key.ID)
	session := mikey.SessionID(signallingSession)
	if id.Purpose() == mikey.PurposeGMK {
		session, r.GMKID = gmk.Session, fmt.Sprintf("%08x", gmk.Carried(key).Key(keyring.Summary().User).ID())
	}
	if key.Parameters != nil {
		if p, err := mikey.OpenParameters(key.Parameters, key.Secret[:], id); err != nil {
			r.Unsupported = err.Error()
		} else {
			r.Parameters = &Parameters{p.Revoked, p.Gateway, p.Activation, p.Expiry, p.Text, p.Groups}
		}
	}
	if showKeys {
		r.Key = hex.EncodeToString(key.Secret[:])
		if id.Purpose() == mikey.PurposeGMK || id.Purpose() == mikey.PurposeCSK {
			master, salt := mikey.MasterKey(key.Secret[:], id, key.Rand, session)
			r.SRTP = &MasterKey{hex.EncodeToString(master[:]), hex.EncodeToString(salt[:])}
		}
	}
	return nil
}

func (c Carried) print(row func(name, format string, args ...any)) {
	if c.GMKID != "" {
		row("GMK-ID", "%s", c.GMKID)
	}
	if p := c.Parameters; p != nil {
		row("Status", "%s", map[bool]string{false: "not revoked", true: "revoked"}[p.Revoked])
		row("Activation", "%s", timeOr(p.Activation, "the message's time"))
		row("Expiry", "%s", timeOr(p.Expiry, "never"))
		if p.Gateway {
			row("Shared with", "a security gateway")
		}
		if p.Text != "" {
			row("Text", "%q", p.Text)
		}
		for _, group := range p.Groups {
			row("For group", "%q", group)
		}
	}
	if c.Key != "" {
		row("Key", "%s", c.Key)
	}
	if c.SRTP != nil {
		row("SRTP master", "key %s salt %s", c.SRTP.Key, c.SRTP.Salt)
	}
}

func timeOr(t time.Time, otherwise string) string {
	if t.IsZero() {
		return otherwise
	}
	return t.Format(time.RFC3339)
}
