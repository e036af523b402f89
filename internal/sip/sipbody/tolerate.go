package sipbody

import (
	"bytes"
	"mime"
	"regexp"
	"strings"

	"github.com/mcptt-go/mcptt/internal/xmltext"
)

// These read a body that breaks the rules in a way that leaves its meaning plain.

var typeOfRoot = map[string]string{
	"mcpttinfo": TypeInfo, "resource-lists": TypeList, "location-info": TypeLocation,
	"poc-settings": TypeSettings, "presence": TypePresence, "reginfo": TypeRegInfo, "xcap-diff": TypeDiff,
	"conference-info": TypeConference,
}

// sniff returns the type of a part that names none, or none in particular, or "".
func sniff(data []byte) string {
	switch text := bytes.TrimSpace(data); {
	case bytes.HasPrefix(text, []byte("v=0")):
		return TypeSDP
	case bytes.HasPrefix(text, []byte("--")):
		return TypeMultipart
	}
	if root, _, err := readXML(data); err == nil {
		return typeOfRoot[rootName(root)]
	}
	return ""
}

func rootName(root *xmltext.Element) string {
	return strings.Replace(strings.ToLower(root.Name), "mcptt-info", "mcpttinfo", 1)
}

var ampersand = regexp.MustCompile(`&(#?\w+;)?`)

// readXML also takes a declared code page, a final NUL, and an "&" that begins no entity.
func readXML(data []byte) (root *xmltext.Element, lapsed bool, err error) {
	if root, err = xmltext.ParseText(string(data)); err == nil {
		return root, false, nil
	}
	text, err := xmltext.Decode(data)
	if err != nil {
		return nil, false, err
	}
	root, err = xmltext.ParseText(ampersand.ReplaceAllStringFunc(text, func(found string) string {
		if found == "&" {
			return "&amp;"
		}
		return found
	}))
	return root, true, err
}

// boundaryOf believes the body's first delimiter if Content-Type gives none that occurs.
func boundaryOf(contentType string, data []byte) (boundary string, lapsed bool) {
	if _, params, _ := mime.ParseMediaType(contentType); params["boundary"] != "" && bytes.Contains(data, []byte("--"+params["boundary"])) {
		return params["boundary"], false
	}
	for line := range bytes.Lines(data) {
		if after, found := bytes.CutPrefix(line, []byte("--")); found && bytes.HasSuffix(line, []byte("\n")) {
			return string(bytes.TrimSpace(after)), true
		}
	}
	return "", true
}

// closed supplies the last delimiter where nothing can have been cut off: after a plain
// delimiter, or after XML, which shows its own end. SDP does not, and may have lost its key.
func closed(data []byte, boundary string) (whole []byte, lapsed bool) {
	delimiter, text := "--"+boundary, bytes.TrimRight(data, " \t\r\n\x00")
	switch {
	case bytes.Contains(data, []byte("\n"+delimiter+"--")):
		return data, false
	case bytes.HasSuffix(text, []byte("\n"+delimiter)):
		return []byte(string(text) + "--"), true
	case bytes.HasSuffix(text, []byte(">")) && bytes.HasSuffix(text[:max(bytes.LastIndexByte(text, '/'), 0)], []byte("<")):
		return []byte(string(text) + lineEnd(data) + delimiter + "--"), true
	}
	return data, false
}

func lineEnd(data []byte) string {
	if bytes.Contains(data, []byte("\r\n")) {
		return "\r\n"
	}
	return "\n"
}
