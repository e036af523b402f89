package sipua

import (
	"bytes"
	"html"
	"regexp"
	"slices"

	"github.com/emiago/sipgo/sip"
)

// A server that refuses an access token may quote it, whole or in part.

const (
	// maxTokens is how many of the latest are remembered.
	maxTokens = 4
	// minQuote is the shortest piece of one that is looked for.
	minQuote = 12
)

// noteTokens remembers those in a message of ours, and returns all that are remembered.
func (a *Agent) noteTokens(message sip.Message, sent bool) [][]byte {
	var found [][]byte
	if sent {
		found = tokensIn(message.Body())
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, escaped := range found {
		token := []byte(html.UnescapeString(string(escaped)))
		if !slices.ContainsFunc(a.tokens, func(known []byte) bool { return bytes.Equal(known, token) }) {
			a.tokens = append([][]byte{token}, a.tokens[:min(len(a.tokens), maxTokens-1)]...)
		}
	}
	return a.tokens
}

// tokensIn returns slices of body.
func tokensIn(body []byte) (tokens [][]byte) {
	if !bytes.Contains(body, []byte("mcptt-access-token")) {
		return nil
	}
	for _, element := range tokenElement.FindAll(body, -1) {
		for _, text := range elementText.FindAllSubmatch(element, -1) {
			if token := bytes.TrimSpace(text[1]); len(token) > 0 {
				tokens = append(tokens, token)
			}
		}
	}
	return tokens
}

var freeText = regexp.MustCompile(`(?im)^(?:SIP/2\.0 \d+|(?:Warning|Reason|Error-Info|WWW-Authenticate):)(.*)$`)

// Redact is the function of that name, and also masks our access tokens where the peer quotes them.
func (t Trace) Redact(out *bytes.Buffer) {
	start := out.Len()
	Redact(out, t.Message)
	if t.Sent || len(t.tokens) == 0 {
		return
	}
	wire := out.Bytes()[start:]
	texts := freeText.FindAllSubmatch(wire[:len(wire)-len(t.Message.Body())], -1)
	for _, token := range t.tokens {
		if len(token) >= minQuote { // a shorter one would be found in innocent words
			maskWhole(wire, token)
		}
		for _, text := range texts {
			maskWhole(text[1], token)
			maskPieces(text[1], token)
		}
	}
}

func maskWhole(text, token []byte) {
	for at := bytes.Index(text, token); at >= 0; at = bytes.Index(text, token) {
		mask(text[at : at+len(token)])
		text = text[at+len(token):]
	}
}

func maskPieces(text, token []byte) {
	original := bytes.Clone(text)
	for at := 0; at+minQuote <= len(text); at++ {
		if bytes.Contains(token, original[at:at+minQuote]) {
			mask(text[at : at+minQuote])
		}
	}
}
