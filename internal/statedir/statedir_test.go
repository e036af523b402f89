package statedir

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

var notes = File{Name: "notes.json", Version: 2}

func open(t *testing.T, path string) *Dir {
	t.Helper()
	dir, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = dir.Close() })
	return dir
}

func TestOneHolderAtATime(t *testing.T) {
	path := filepath.Join(t.TempDir(), "made", "too")
	first := open(t, path)
	if _, err := Open(path); !errors.Is(err, ErrLocked) || !strings.Contains(err.Error(), path) {
		t.Fatalf("second Open: %v", err)
	}
	if err := errors.Join(first.Write(notes, "<a> & b"), first.Close()); err != nil {
		t.Fatal(err)
	}
	if err := first.Write(notes, "late"); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("Write after Close: %v", err)
	}
	var got string
	if found, err := open(t, path).Read(notes, &got); !found || err != nil || got != "<a> & b" {
		t.Errorf("got %q, %v, %v", got, found, err)
	}
	if info, err := os.Stat(first.Path(notes)); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("mode: %v, %v", info, err)
	}
}

func TestNoFolder(t *testing.T) {
	dir := open(t, "")
	err := dir.Write(notes, 1)
	if found, readErr := dir.Read(notes, new(int)); found || err != nil || readErr != nil {
		t.Errorf("got %v, %v, %v", found, err, readErr)
	}
}

func TestABadFileIsReportedAndKept(t *testing.T) {
	dir := open(t, t.TempDir())
	if err := dir.Write(notes, "value"); err != nil {
		t.Fatal(err)
	}
	good, _ := os.ReadFile(dir.Path(notes))
	for content, want := range map[string]error{
		"":                         ErrDamaged,
		"{}":                       ErrDamaged,
		"\x00\x00\x00":             ErrDamaged,
		string(good[:len(good)/2]): ErrDamaged,
		strings.Replace(string(good), "value", "valve", 1): ErrDamaged,
		`{"version": 3, "crc32": "changed its form"}`:      ErrNewer,
	} {
		if err := os.WriteFile(dir.Path(notes), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := dir.Read(notes, new(string)); !errors.Is(err, want) || !strings.Contains(err.Error(), dir.Path(notes)) {
			t.Errorf("Read of %q: %v", content, err)
		}
		if err := dir.Write(notes, "new"); !errors.Is(err, want) {
			t.Errorf("Write over %q: %v", content, err)
		}
		if kept, _ := os.ReadFile(dir.Path(notes)); !bytes.Equal(kept, []byte(content)) {
			t.Errorf("%q became %q", content, kept)
		}
	}
}

func TestOlderAndMendedFilesAreReadBesideACrashedWrite(t *testing.T) {
	dir := open(t, t.TempDir())
	err := errors.Join(
		os.WriteFile(dir.Path(notes), []byte(`{"version": 1, "data": "old"}`), 0o600),
		os.WriteFile(dir.Path(notes)+".new", []byte(`{"vers`), 0o600))
	if err != nil {
		t.Fatal(err)
	}
	var got string
	if _, err := dir.Read(notes, &got); err != nil || got != "old" {
		t.Errorf("got %q, %v", got, err)
	}
	if err := dir.Write(notes, "new"); err != nil {
		t.Error(err)
	}
}
