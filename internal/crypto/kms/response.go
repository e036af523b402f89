// Package kms reads and writes what a key management server sends its clients
// (TS 33.180 annex D), and has a small KMS for labs and tests.
package kms

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
)

// Response is the content of one or more KMS responses.
type Response struct {
	Certificates []Certificate
	KeySets      []KeySet
}

// Validity is a span of time. To is the first moment past it; a zero bound is open.
type Validity struct{ From, To time.Time }

// Contains reports whether t lies in the span.
func (v Validity) Contains(t time.Time) bool { return !t.Before(v.From) && !v.Over(t) }

// Over reports whether the span has ended by t.
func (v Validity) Over(t time.Time) bool { return !v.To.IsZero() && !t.Before(v.To) }

// Empty reports whether the span holds no moment.
func (v Validity) Empty() bool { return v.Over(v.From) }

// Within returns the part of v that lies in other.
func (v Validity) Within(other Validity) Validity {
	if other.From.After(v.From) {
		v.From = other.From
	}
	if v.To.IsZero() || other.Over(v.To) {
		v.To = other.To
	}
	return v
}

// Certificate holds a KMS's public keys and the rule for its key periods.
type Certificate struct {
	URI string
	// Domains lists the domains whose users this KMS serves, if it says.
	Domains []string
	// PeriodLength and PeriodOffset are in seconds.
	PeriodLength, PeriodOffset uint64
	// EncryptionKey is SAKKE's Z, and AuthenticationKey is ECCSI's KPAK.
	EncryptionKey, AuthenticationKey []byte
	Validity                         Validity
	Revoked                          bool
}

// lastSecond ends the year 9999, in seconds since 1900. It bounds every period,
// so that their arithmetic cannot overflow and their dates can be written.
const lastSecond = 253402300799 + mikey.UnixEpoch

// PeriodAt returns the number of the key period that holds t.
func (c *Certificate) PeriodAt(t time.Time) uint64 {
	return uint64(max(0, t.Unix()+mikey.UnixEpoch-int64(c.PeriodOffset))) / c.PeriodLength
}

// Period returns the span of a key period, cut off at the end of the year 9999.
func (c *Certificate) Period(number uint64) Validity {
	start := func(n uint64) time.Time {
		return time.Unix(int64(min(n*c.PeriodLength+c.PeriodOffset, lastSecond))-mikey.UnixEpoch, 0).UTC()
	}
	number = min(number, lastSecond/c.PeriodLength+1)
	return Validity{start(number), start(number + 1)}
}

// UID returns a user's identifier for a key period.
func (c *Certificate) UID(user string, period uint64) []byte {
	return mikey.UID(user, c.URI, c.PeriodLength, c.PeriodOffset, period)
}

// Fingerprint tells one set of public parameters from another.
func (c *Certificate) Fingerprint() string {
	return fingerprint("%q %d %d %x %x", c.URI, c.PeriodLength, c.PeriodOffset, c.EncryptionKey, c.AuthenticationKey)
}

func fingerprint(format string, parts ...any) string {
	sum := sha256.Sum256(fmt.Appendf(nil, format, parts...))
	return hex.EncodeToString(sum[:16])
}

// KeySet holds a user's keys for one key period.
type KeySet struct {
	KMS, User string
	Period    uint64
	// UID is the KMS's own result for the user's identifier, if it gave one.
	UID                    []byte
	DecryptKey, SigningKey Secret // the RSK and the SSK
	Token                  []byte // the PVT
	Validity               Validity
	Revoked                bool
}

// Fingerprint tells one key set from another, by its public parts.
func (s *KeySet) Fingerprint() string {
	return fingerprint("%q %q %d %x", s.KMS, s.User, s.Period, s.Token)
}

// Secret yields key material. Being a function, it shows nothing to fmt, slog or
// an encoder, however deep in a structure it lies.
type Secret func() []byte

// NewSecret wraps key material.
func NewSecret(octets []byte) Secret { return func() []byte { return octets } }
