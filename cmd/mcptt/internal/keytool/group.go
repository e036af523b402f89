package keytool

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"
	"unicode"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// groupKeysField is where the lab KMS's file has the group keys. A release that knows none
// passes over it, so the format stays the same.
const groupKeysField = "group_keys"

// GroupOrder asks for one member's key document.
type GroupOrder struct {
	Group, Member, Signer string
	// Revoke revokes every key that the group has so far, and Rotate then makes the next.
	Revoke, Rotate bool
	// After and Lifetime time the key that Rotate makes.
	After, Lifetime time.Duration
}

func (o GroupOrder) check() error {
	switch {
	case settings.CheckURI(o.Group) != nil:
		return fmt.Errorf("%q is not a group ID; write it as in the settings, such as sip:fire@example.org", o.Group)
	case settings.CheckURI(o.Member) != nil:
		return fmt.Errorf("--member %q is not an MCPTT ID; write it as in the user's settings, such as sip:ann@example.org", o.Member)
	case o.Signer == "" || strings.ContainsFunc(o.Signer, unicode.IsSpace):
		return fmt.Errorf("--signer %q is not a URI; write it as in security.group_key_signers, such as sip:gms@example.org", o.Signer)
	case o.After < 0 || o.Lifetime < 0:
		return errors.New("--after and --lifetime cannot be negative")
	case !o.Rotate && (o.After > 0 || o.Lifetime > 0):
		return errors.New("--after and --lifetime time a new key; add --rotate")
	}
	return nil
}

// Group writes a member's key document. It has the key in use, those to come, and those that
// the member was given before.
func Group(w io.Writer, out Output, labPath string, o GroupOrder, now time.Time) error {
	if err := o.check(); err != nil {
		return err
	}
	lab, err := readLab(labPath, out)
	if err != nil {
		return err
	}
	unlock, err := lock(labPath)
	if err != nil {
		return err
	}
	defer unlock()
	server, store, err := readGroupKeys(lab, labPath)
	if err != nil {
		return err
	}
	group := ptt.GroupID(o.Group)
	if o.Revoke && !server.RevokeAll(group, now) {
		return fmt.Errorf("%s has no key in %s, so there is none to revoke", group, labPath)
	}
	if o.Rotate {
		server.Rotate(group, gms.Change{After: o.After, Lifetime: o.Lifetime}, now)
	}
	messages, err := server.Messages(group, ptt.UserID(o.Member), ptt.UserID(o.Signer), now)
	if err != nil {
		return err
	}
	if len(messages) == 0 {
		return fmt.Errorf("the key of %s is revoked, and %s never had it; make the next with --rotate", group, o.Member)
	}
	// A document that cannot be written must not cost a key, nor one be left whose key is not kept.
	if err := out.write(gmk.MarshalDocument(group, messages)); err != nil {
		return err
	}
	if err := store(); err != nil {
		_ = os.Remove(out.Path) // the first error is the one to report
		return err
	}
	fmt.Fprintf(w, "Wrote %s: keys of %s for %s, signed by %s. The newest is %s.\n", out.Path, group, o.Member, o.Signer, server.Newest(group))
	if o.Rotate || o.Revoke {
		fmt.Fprintln(w, "Now write the other members' documents, without --rotate and --revoke.")
	}
	return nil
}

func readGroupKeys(lab *kms.Lab, path string) (server *gms.Server, store func() error, err error) {
	var file map[string]json.RawMessage
	data, err := xmltext.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &file)
	}
	if err == nil {
		server, err = gms.Restore(lab, file[groupKeysField])
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return server, func() (err error) {
		if file[groupKeysField], err = server.Export(); err == nil {
			data, err = json.MarshalIndent(file, "", "  ")
		}
		if err == nil && len(data) >= xmltext.MaxSize {
			err = fmt.Errorf("%s would pass its limit of %d MiB; use a copy of it from before its first group key", path, xmltext.MaxSize>>20)
		}
		if err != nil {
			return err
		}
		return statedir.WriteFile(path, append(data, '\n'))
	}, nil
}

// lock keeps two runs at once from each making a first key.
func lock(path string) (unlock func(), err error) {
	const patience, pause = 10 * time.Second, 10 * time.Millisecond
	name := path + ".lock"
	for range patience / pause {
		file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err == nil {
			return func() { _ = os.Remove(name) }, file.Close()
		}
		if !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
		time.Sleep(pause)
	}
	return nil, fmt.Errorf("another run is changing %s; if there is none, remove %s", path, name)
}
