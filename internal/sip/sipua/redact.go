package sipua

import (
	"bytes"
	"regexp"

	"github.com/emiago/sipgo/sip"
)

// Redact writes a message to out with its secrets masked: digest credentials,
// the access token and ICE passwords. The body keeps its length, so that the
// result still parses.
func Redact(out *bytes.Buffer, message sip.Message) {
	start := out.Len()
	message.StringWrite(out)
	wire := out.Bytes()[start:]
	head, body := wire[:len(wire)-len(message.Body())], wire[len(wire)-len(message.Body()):]

	for line := range bytes.Lines(head) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		if bytes.EqualFold(name, []byte("Authorization")) || bytes.EqualFold(name, []byte("Proxy-Authorization")) {
			_, afterScheme, _ := bytes.Cut(bytes.TrimSpace(value), []byte(" "))
			mask(afterScheme)
		}
	}
	// Inside a REFER's resource list the SDP is percent-encoded.
	for rest, found := body, true; found; {
		if _, rest, found = bytes.Cut(rest, []byte("ice-pwd")); found {
			rest = bytes.TrimPrefix(bytes.TrimPrefix(rest, []byte(":")), []byte("%3A"))
			secret := before(before(before(rest, "\n"), "%0D"), "%0A")
			mask(secret)
			rest = rest[len(secret):]
		}
	}
	for _, token := range tokensIn(body) {
		mask(token)
	}
}

var (
	tokenElement = regexp.MustCompile(`(?s)<([\w.-]+:)?mcptt-access-token\b.*?(</([\w.-]+:)?mcptt-access-token|$)`)
	elementText  = regexp.MustCompile(`>([^<]+)`)
)

func before(text []byte, end string) []byte {
	text, _, _ = bytes.Cut(text, []byte(end))
	return text
}

func mask(secret []byte) {
	for i, c := range secret {
		if c != '\r' {
			secret[i] = '*'
		}
	}
}
