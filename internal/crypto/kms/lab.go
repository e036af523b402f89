package kms

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/eccsi"
	"github.com/mcptt-go/mcptt/internal/crypto/sakke"
)

// DefaultPeriod is the key period of the example in TS 33.180 F.2.1.2.
const DefaultPeriod = 30 * 24 * time.Hour

const labFormat = 1

// Lab is a KMS for labs, demonstrations and tests. Whoever holds it can read and
// forge the calls of all its users. It is safe for concurrent use.
type Lab struct {
	certificate Certificate
	z, ksak     Secret
	sakke       *sakke.MasterKey
	eccsi       *eccsi.MasterKey
}

type labFile struct {
	Format        int      `json:"format"`
	URI           string   `json:"uri"`
	Domains       []string `json:"domains,omitempty"`
	PeriodSeconds uint64   `json:"period_seconds"`
	Z             []byte   `json:"sakke_master_secret"`
	KSAK          []byte   `json:"eccsi_master_secret"`
}

// NewLab makes a KMS with fresh master secrets. Clients of other KMSs trust it
// for the users of the given domains.
func NewLab(uri string, period time.Duration, domains ...string) (*Lab, error) {
	if period%time.Second != 0 || period < 0 {
		period = 0
	}
	return newLab(labFile{labFormat, uri, domains, uint64(period / time.Second), sakke.NewMasterSecret(), eccsi.NewSecret()})
}

// RestoreLab reads what Export wrote.
func RestoreLab(data []byte) (*Lab, error) {
	var file labFile
	if err := json.Unmarshal(data, &file); err != nil || file.Format == 0 {
		return nil, errors.New(`not a lab KMS; make one with "mcptt keys init"`)
	}
	if file.Format != labFormat {
		return nil, fmt.Errorf("the lab KMS has format %d, and this version reads format %d", file.Format, labFormat)
	}
	return newLab(file)
}

func newLab(file labFile) (*Lab, error) {
	if err := checkURI(file.URI); err != nil {
		return nil, fmt.Errorf("the name of a KMS %w", err)
	}
	if file.PeriodSeconds == 0 || file.PeriodSeconds > math.MaxUint32 {
		return nil, errors.New("a key period must be a whole number of seconds, from 1 s to 136 years")
	}
	encryption, err := sakke.NewMasterKey(file.Z)
	if err != nil {
		return nil, err
	}
	authentication, err := eccsi.NewMasterKey(file.KSAK)
	if err != nil {
		return nil, err
	}
	certificate := Certificate{
		URI: file.URI, Domains: file.Domains, PeriodLength: file.PeriodSeconds,
		EncryptionKey: encryption.Public(), AuthenticationKey: authentication.Public(),
	}
	return &Lab{certificate, NewSecret(file.Z), NewSecret(file.KSAK), encryption, authentication}, nil
}

// Export returns the KMS with its master secrets.
func (l *Lab) Export() ([]byte, error) {
	c := &l.certificate
	return json.MarshalIndent(labFile{labFormat, c.URI, c.Domains, c.PeriodLength, l.z(), l.ksak()}, "", "  ")
}

// Format prints the KMS's name alone, whatever the verb.
func (l *Lab) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "lab KMS %s", l.certificate.URI) }

// Certificate returns the KMS's public parameters.
func (l *Lab) Certificate() Certificate { return l.certificate }

// Provision returns the certificate, and user's key sets for a run of periods
// that starts with the one that holds from.
func (l *Lab) Provision(user string, from time.Time, periods int) (*Response, error) {
	if err := checkURI(user); err != nil {
		return nil, fmt.Errorf("an MCPTT ID %w", err)
	}
	if periods < 0 || periods >= MaxEntries {
		return nil, fmt.Errorf("the number of periods must be from 0 to %d", MaxEntries-1)
	}
	c := &l.certificate
	r := &Response{Certificates: []Certificate{*c}}
	for i := range uint64(periods) {
		period := c.PeriodAt(from) + i
		uid := c.UID(user, period)
		rsk, err := l.sakke.Issue(uid)
		if err != nil {
			return nil, err
		}
		ssk, pvt := l.eccsi.Issue(uid)
		r.KeySets = append(r.KeySets, KeySet{
			KMS: c.URI, User: user, Period: period, UID: uid, Validity: c.Period(period),
			DecryptKey: NewSecret(rsk), SigningKey: NewSecret(ssk), Token: pvt,
		})
	}
	return r, nil
}

// Issue is Provision as a KMS response in XML, ready to import.
func (l *Lab) Issue(user string, from time.Time, periods int) ([]byte, error) {
	r, err := l.Provision(user, from, periods)
	if err != nil {
		return nil, err
	}
	return r.Marshal(user, from), nil
}
