// Package xmltext reads text and XML files as people really save them.
package xmltext

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxSize bounds a file, in bytes.
const MaxSize = 4 << 20

// ErrCodePage is the cause when text is in a code page that the file does not
// name. One cannot be told from another, so none is guessed.
var ErrCodePage = errors.New("the text is in a legacy code page or is damaged; save the file as UTF-8")

var errTooLarge = fmt.Errorf("the file is larger than %d MiB", MaxSize>>20)

// ReadFile is os.ReadFile for a file of at most MaxSize bytes.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, MaxSize+1))
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%s: %w", path, errTooLarge)
	}
	return data, err
}

// Decode returns a file as UTF-8 with LF line ends and no byte-order mark. It
// reads UTF-8, UTF-16 and UTF-32, marked or not, and a code page named in an
// XML declaration or in a first line such as "# coding: windows-1252".
func Decode(data []byte) (string, error) {
	text, err := Salvage(data)
	if err != nil {
		return "", err
	}
	if at := strings.IndexRune(text, utf8.RuneError); at >= 0 {
		return "", fmt.Errorf("line %d: %w", lineAt(text, at), ErrCodePage)
	}
	return text, nil
}

// Salvage is Decode for a reader that uses only part of a file: what cannot be
// decoded becomes U+FFFD, which does no harm in a comment. The reader must pass
// each value that it uses to Intact.
func Salvage(data []byte) (string, error) {
	if len(data) > MaxSize {
		return "", errTooLarge
	}
	enc, err := detect(data)
	if err != nil {
		return "", err
	}
	decoded, err := enc.NewDecoder().Bytes(data)
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrCodePage, err)
	}
	// Marks also turn up doubled, and inside files that were joined. Ctrl-Z is
	// the end-of-file mark of old Windows tools.
	text := strings.TrimRight(tidy.Replace(string(decoded)), "\x1a\x00")
	if at := strings.IndexFunc(text, isControl); at >= 0 {
		return "", fmt.Errorf("line %d: control character %U: this is not a plain text file; save it as UTF-8 text",
			lineAt(text, at), text[at])
	}
	return text, nil
}

// Intact returns ErrCodePage if Salvage could not decode all of the value.
func Intact(value string) error {
	if strings.ContainsRune(value, utf8.RuneError) {
		return ErrCodePage
	}
	return nil
}

// IsXML reports whether decoded text starts as an XML document does.
func IsXML(text string) bool { return strings.HasPrefix(strings.TrimSpace(text), "<") }

var (
	tidy     = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "")
	declared = regexp.MustCompile(`^\s*(?:<\?xml[^>]*?\sencoding\s*=\s*["']|#[ \t*-]*(?:en)?coding[:=][ \t]*)([\w.:-]+)`)
)

func detect(data []byte) (encoding.Encoding, error) {
	if enc := detectUnicode(data); enc != nil {
		return enc, nil
	}
	match := declared.FindSubmatch(data[:min(len(data), 512)])
	if match == nil {
		return unicode.UTF8, nil
	}
	// An editor that saves in another encoding leaves the declaration as it was.
	name := strings.ToLower(string(match[1]))
	if strings.HasPrefix(name, "utf") || strings.HasSuffix(name, "ascii") || name == "unicode" {
		return unicode.UTF8, nil
	}
	enc, err := htmlindex.Get(strings.Replace(name, "latin-", "latin", 1))
	if _, singleByte := enc.(*charmap.Charmap); (singleByte || err != nil) && utf8.Valid(data) {
		return unicode.UTF8, nil
	}
	if err != nil {
		return nil, fmt.Errorf("the declared encoding %q is not known; save the file as UTF-8", match[1])
	}
	return enc, nil
}

// detectUnicode goes by the byte-order mark, or else by the zero bytes of the
// first character, which is ASCII in every format that we read.
func detectUnicode(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xef\xbb\xbf"):
		return unicode.UTF8
	case len(data) < 2:
		return nil
	case starts("\x00\x00\xfe\xff"), starts("\x00\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe\x00\x00"), bytes.HasPrefix(data[1:], []byte{0, 0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\xfe\xff"), data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe"), data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

func isControl(r rune) bool { return r < ' ' && r != '\n' && r != '\t' }

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }
