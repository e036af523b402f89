package mcptt

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/mcptt-go/mcptt/internal/crypto/keystore"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/security"
)

// ImportKeys takes a KMS certificate, this user's key sets, or both, from a KMS
// response in XML, which is checked whole; or group keys from a key document, of which
// each good one is taken. A key document that comes before the user's own keys waits for
// them, as the summary shows. All is kept in state_dir.
func (c *Client) ImportKeys(document []byte) (security.Summary, error) {
	if c.keys.Ring().Summary().User == "" {
		return security.Summary{}, fmt.Errorf("%w: keys belong to a user, and nobody has logged on yet; log on first", ErrUnavailable)
	}
	summary, err := c.keys.Import(document)
	if errors.Is(err, keystore.ErrNotSaved) {
		err = fmt.Errorf("%w: %w", ErrNotStored, err)
	}
	return c.withCSK(summary), err
}

// Keys describes the keys that the client holds, without their secrets.
func (c *Client) Keys() security.Summary { return c.withCSK(c.keys.Summary()) }

func (c *Client) withCSK(summary security.Summary) security.Summary {
	if on := c.Status().OnNet; on != nil && summary.User != "" {
		summary.CSK = on.CSK
	}
	return summary
}

// KeysExpiry returns when the keys run out, or false if none covers the present.
func (c *Client) KeysExpiry() (time.Time, bool) { return c.keys.Ring().Expiry(time.Now()) }

// groupPolicy returns what the group keys need of c, which has its defaults filled in.
func (c Config) groupPolicy() (policy keystore.GroupPolicy) {
	for _, signer := range c.Security.GroupKeySigners {
		policy.Signers = append(policy.Signers, UserID(signer))
	}
	for _, signer := range c.Security.IgnoreKeyStatusOf {
		policy.StatusIgnored = append(policy.StatusIgnored, UserID(signer))
	}
	for _, group := range c.profile("").Groups {
		if group.NeedsKey() {
			policy.Protected = append(policy.Protected, group.ID)
		}
	}
	return policy
}

func (s SecurityConfig) check(faults *settings.Faults) {
	const maxSigners, maxLength = 32, 1024
	check := func(key string, signers []string) {
		if len(signers) > maxSigners {
			faults.Addf(key, "%d signers; the limit is %d", len(signers), maxSigners)
		}
		// A group server's name need not be a SIP URI (TS 24.481 7.4.2).
		if i := slices.IndexFunc(signers, func(name string) bool {
			return name == "" || len(name) > maxLength || strings.ContainsFunc(name, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
		}); i >= 0 {
			faults.Addf(key, "%.80q is not one URI; write a list such as [sip:gms@example.org]", signers[i])
		}
	}
	check("security.group_key_signers", s.GroupKeySigners)
	check("security.ignore_key_status_of", s.IgnoreKeyStatusOf)
}
