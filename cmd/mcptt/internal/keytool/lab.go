// Package keytool is the logic of "mcptt keys".
package keytool

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/internal/xmltext"
)

// Output is where a key file goes.
type Output struct {
	Path string
	// Force allows an existing file to be replaced.
	Force bool
}

// write leaves a whole file with mode 0600, or no new file.
func (o Output) write(data []byte) error {
	if o.Force {
		return statedir.WriteFile(o.Path, data)
	}
	file, err := os.OpenFile(o.Path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; choose another name, or pass --force to replace it", o.Path)
	} else if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(o.Path) // the write's error is the one to report
	}
	return err
}

// Init makes a lab KMS.
func Init(w io.Writer, out Output, uri string, period time.Duration, domains []string) error {
	lab, err := kms.NewLab(uri, period, domains...)
	if err != nil {
		return err
	}
	data, err := lab.Export()
	if err != nil {
		return err
	}
	if err := out.write(append(data, '\n')); err != nil {
		return err
	}
	certificate := lab.Certificate()
	fmt.Fprintf(w, "Wrote %s: lab KMS %s, fingerprint %s.\nKeep it secret: it opens every call of its users.\n",
		out.Path, uri, certificate.Fingerprint())
	return nil
}

// Issue writes user's keys for a run of periods that starts at from.
func Issue(w io.Writer, out Output, labPath, user string, from time.Time, periods int) error {
	if scheme, _, _ := strings.Cut(user, ":"); scheme != "sip" && scheme != "sips" {
		return fmt.Errorf("%q is not an MCPTT ID; write it as in the user's settings, such as sip:ann@example.org", user)
	}
	if periods < 1 || periods > kms.MaxKeySets {
		return fmt.Errorf("--periods is %d; a client holds from 1 to %d", periods, kms.MaxKeySets)
	}
	lab, err := readLab(labPath, out)
	if err != nil {
		return err
	}
	response, err := lab.Provision(user, from, periods)
	if err != nil {
		return err
	}
	if err := out.write(response.Marshal(user, from)); err != nil {
		return err
	}
	fmt.Fprintf(w, "Wrote %s: keys of %s from %s until %s.\n", out.Path, user,
		response.KeySets[0].Validity.From.Format(time.RFC3339), response.KeySets[periods-1].Validity.To.Format(time.RFC3339))
	return nil
}

// Certificate writes the lab KMS's public certificate, for the users of other KMSs.
func Certificate(w io.Writer, out Output, labPath string, now time.Time) error {
	lab, err := readLab(labPath, out)
	if err != nil {
		return err
	}
	certificate := lab.Certificate()
	response := kms.Response{Certificates: []kms.Certificate{certificate}}
	if err := out.write(response.Marshal("", now)); err != nil {
		return err
	}
	fmt.Fprintf(w, "Wrote %s: certificate of %s, fingerprint %s.\n", out.Path, certificate.URI, certificate.Fingerprint())
	return nil
}

// ReadLab reads a lab KMS.
func ReadLab(path string) (*kms.Lab, error) { return readLab(path, Output{}) }

func readLab(path string, out Output) (*kms.Lab, error) {
	source, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf(`there is no lab KMS at %s; make one with "mcptt keys init", or name it with --kms`, path)
	}
	if target, err := os.Stat(out.Path); err == nil && os.SameFile(source, target) {
		return nil, fmt.Errorf("%s is the KMS itself; choose another name for --out", out.Path)
	}
	data, err := xmltext.ReadFile(path)
	if err != nil {
		return nil, err
	}
	lab, err := kms.RestoreLab(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return lab, nil
}
