package xmltext

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func saveAs(t *testing.T, enc encoding.Encoding, text string) []byte {
	t.Helper()
	data, err := enc.NewEncoder().Bytes([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryUnicodeFormReadsTheSame(t *testing.T) {
	const want = "name: Süd 消防 🚒\nnext: 1\n"
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	} {
		for _, mark := range []string{"", "\ufeff", "\ufeff\ufeff"} {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				got, err := Decode(saveAs(t, enc, mark+strings.ReplaceAll(want, "\n", end)))
				if got != want || err != nil {
					t.Errorf("%v, mark %q, line end %q: got %q, %v", enc, mark, end, got, err)
				}
			}
		}
	}
}

func TestDeclaredEncodings(t *testing.T) {
	for _, c := range []struct {
		declared string
		saved    encoding.Encoding
		text     string
	}{
		{"ISO-8859-1", charmap.ISO8859_1, "Süd"},
		{"windows-1251", charmap.Windows1251, "Пожар"},
		{"GBK", simplifiedchinese.GBK, "消防"},
		// The editor changed the encoding and left the declaration.
		{"ISO-8859-1", unicode.UTF8, "Süd"},
		{"UTF-16", unicode.UTF8, "Süd"},
		{"UTF-8", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "Süd"},
	} {
		root, err := Parse(saveAs(t, c.saved, "<?xml version='1.0' encoding='"+c.declared+"'?><a>"+c.text+"</a>"))
		if err != nil || root.Text() != c.text {
			t.Errorf("%s saved as %v: got %q, %v", c.declared, c.saved, root.Text(), err)
		}
	}
	if got, err := Decode([]byte("# coding: windows-1252\na: S\xfcd")); err != nil || !strings.HasSuffix(got, "Süd") {
		t.Errorf("coding line: got %q, %v", got, err)
	}
}

func TestAnUnnamedCodePageIsNotGuessed(t *testing.T) {
	data := []byte("a: 1\nb: S\xfcd\n")
	if _, err := Decode(data); !errors.Is(err, ErrCodePage) || !strings.HasPrefix(err.Error(), "line 2:") {
		t.Errorf("Decode: %v", err)
	}
	text, err := Salvage(data)
	if lines := strings.Split(text, "\n"); err != nil || Intact(lines[0]) != nil || Intact(lines[1]) == nil {
		t.Errorf("Salvage: %q, %v", text, err)
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                 "no XML element",
		"<a>\n<b></a>":     "line 2: not well-formed",
		"<a>\n<b>":         "line 2: not well-formed",
		"<a/>\n<a/>":       "line 2: a second root",
		"PK\x03\x04 a zip": "not a plain text file",
		"<?xml version='1.0' encoding='klingon'?><a>\xfc</a>":              `"klingon" is not known`,
		`<!DOCTYPE a [<!ENTITY e SYSTEM "other.xml">]><a>&e;</a>`:          "&e;",
		strings.Repeat("<a>", MaxDepth+1):                                  "nested",
		"<a" + strings.Repeat(` b="" c = ''`, maxAttributes/2) + ` d=""/>`: "more than 100000 attributes",
		"<a>" + strings.Repeat("<b/>", MaxElements) + "</a>":               "more than 100000 elements",
		"<a>" + strings.Repeat(" ", MaxSize) + "</a>":                      "larger than 4 MiB",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestReadFileIsBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "big")
	if err := os.WriteFile(path, make([]byte, MaxSize+1), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadFile(path); !errors.Is(err, errTooLarge) {
		t.Errorf("got %v", err)
	}
}

func TestElementsGoByLocalName(t *testing.T) {
	root, err := Parse([]byte(`
		<x:a xmlns:x="urn:x" xmlns:id="urn:y" x:id=" 7 "><x:b><C> one<!-- and -->1 </C></x:b>
		<b><c><![CDATA[<two>]]></c></b></x:a>`))
	if err != nil {
		t.Fatal(err)
	}
	found := root.All("b/c")
	if len(found) != 2 || found[0].Text() != "one1" || found[1].Text() != "<two>" || found[1].Line != 3 {
		t.Errorf("All: %+v", found)
	}
	if root.Attr("id") != "7" || len(root.Descendants("c")) != 2 || len(root.All("*/*")) != 2 {
		t.Errorf("root: %+v", root)
	}
	if absent := root.First("z").First("y"); absent.Text() != "" || absent.Attr("id") != "" || absent.Is("y") {
		t.Error("an absent element has content")
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		`<a x="1"><b>t</b></a>`, "\xff\xfe<\x00a\x00/\x00>\x00", "<?xml version='1.0' encoding='shift_jis'?><a>\x83\x41</a>", "# coding: latin-1\n\xe9",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode(data); err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00\ufeff\ufffd")) {
			t.Errorf("decoded to %q", text)
		}
		if root, err := Parse(data); (root == nil) == (err == nil) {
			t.Errorf("got %v, %v", root, err)
		}
	})
}
