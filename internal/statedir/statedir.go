// Package statedir keeps what a client must remember across restarts: small JSON
// files in a folder that one client holds at a time.
package statedir

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

var (
	// ErrLocked means that another client holds the folder.
	ErrLocked = errors.New("in use by another client; give each client a state_dir of its own")
	// ErrDamaged means that a file cannot be understood. It is left as it is.
	ErrDamaged = errors.New("damaged")
	// ErrNewer means that a later release wrote the file. It is left as it is.
	ErrNewer = errors.New("written by a newer release")
)

// File names a stored file and the format version that this release writes.
type File struct {
	// Name is a plain file name, such as "alerts.json".
	Name    string
	Version int
}

// Calls holds the calls that the user is in. Unlike the other files it is of use only
// for minutes, so it may be removed at any time.
var Calls = File{Name: "calls.json", Version: 1}

// Aliases holds the functional aliases that the user wants. It too may be removed.
var Aliases = File{Name: "aliases.json", Version: 1}

// Dir is an open state folder, safe for concurrent use. A nil Dir holds nothing
// and forgets what it is given.
type Dir struct {
	path string

	mu   sync.Mutex
	lock *os.File // nil once closed
}

// envelope is the form of every file. The checksum covers Data without its
// white space, and finds damage that still parses. It is optional so that a
// person can mend a file.
type envelope struct {
	Version int             `json:"version"`
	CRC32   *uint32         `json:"crc32,omitempty"`
	Data    json.RawMessage `json:"data"`
}

// Open makes the folder if need be, and holds it until Close or the end of the
// process. An empty path gives a nil Dir.
func Open(path string) (*Dir, error) {
	if path == "" {
		return nil, nil
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	lock, err := openLocked(filepath.Join(path, "lock"))
	if errors.Is(err, ErrLocked) {
		return nil, fmt.Errorf("%s is %w", path, err)
	}
	if err != nil {
		return nil, err
	}
	// Best effort: the parent may be one that we can enter but not read.
	_ = syncDir(filepath.Dir(filepath.Clean(path)))
	return &Dir{path: path, lock: lock}, nil
}

// Close lets another client have the folder.
func (d *Dir) Close() error {
	if d == nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	lock := d.lock
	if d.lock = nil; lock == nil {
		return nil
	}
	return lock.Close()
}

// Path returns where a file is kept, for messages; "" for a nil Dir.
func (d *Dir) Path(f File) string {
	if d == nil {
		return ""
	}
	return filepath.Join(d.path, f.Name)
}

// Read decodes a file into value as JSON, and reports whether there is one.
func (d *Dir) Read(f File, value any) (found bool, err error) {
	if d == nil {
		return false, nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return Peek(d.path, f, value)
}

// Peek is Read on a folder that a running client may hold.
func Peek(dir string, f File, value any) (found bool, err error) {
	path := filepath.Join(dir, f.Name)
	raw, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	var stored envelope
	err = json.Unmarshal(raw, &stored)
	switch {
	case stored.Version > f.Version:
		return false, fmt.Errorf("%s was %w (format %d; this one reads %d): run that release, or move the file away to go on without it",
			path, ErrNewer, stored.Version, f.Version)
	case err != nil:
	case stored.Version < 1 || stored.Data == nil:
		err = errors.New("no version or no data")
	case stored.CRC32 != nil && *stored.CRC32 != checksum(stored.Data):
		err = errors.New("wrong checksum")
	default:
		err = json.Unmarshal(stored.Data, value)
	}
	if err != nil {
		return false, fmt.Errorf("%s is %w (%w): restore it from a backup, or move it away to go on without it", path, ErrDamaged, err)
	}
	return true, nil
}

// Write replaces a file with value as JSON, and returns once that is on disk.
// A crash or an error leaves the old file or the new one, whole. A damaged or
// newer file is never replaced.
func (d *Dir) Write(f File, value any) error {
	if d == nil {
		return nil
	}
	data, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("%s: %w", d.Path(f), err)
	}
	sum := checksum(data)
	raw, err := json.MarshalIndent(envelope{f.Version, &sum, data}, "", "  ")
	if err != nil {
		return fmt.Errorf("%s: %w", d.Path(f), err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.lock == nil {
		return fmt.Errorf("%s: %w", d.Path(f), fs.ErrClosed)
	}
	if _, err := Peek(d.path, f, new(json.RawMessage)); err != nil {
		return err
	}
	return WriteFile(d.Path(f), append(raw, '\n'))
}

// Remove deletes a file, and reports whether there was one.
func (d *Dir) Remove(f File) (found bool, err error) {
	if d == nil {
		return false, nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := os.Remove(d.Path(f)); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, syncDir(d.path)
}

// WriteFile replaces the file at path atomically and durably, with mode 0600.
// Only one writer may use a path at a time: the temporary file has a fixed
// name, so that crashes leave no growing litter.
func WriteFile(path string, data []byte) error {
	temporary := path + ".new"
	_ = os.Remove(temporary)
	f, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
		return err
	}
	return syncDir(filepath.Dir(path))
}

func checksum(data json.RawMessage) uint32 {
	var compact bytes.Buffer
	_ = json.Compact(&compact, data) // data has been through the JSON package already
	return crc32.ChecksumIEEE(compact.Bytes())
}
