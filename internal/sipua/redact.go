package sipua

import (
	"bytes"
	"context"
	"log/slog"
	"regexp"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/time/rate"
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
	if !bytes.Contains(body, []byte("mcptt-access-token")) {
		return
	}
	for _, element := range tokenElement.FindAll(body, -1) {
		for _, text := range elementText.FindAllSubmatch(element, -1) {
			mask(bytes.TrimSpace(text[1]))
		}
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

// StackLogger returns a logger fit for sipgo, which logs a message that it
// cannot parse whole, body included, as often as one arrives. It passes on
// warnings and errors, without the peer's text, ten at once and then one a second.
func StackLogger(log *slog.Logger) *slog.Logger {
	return slog.New(stackLogHandler{log.Handler(), rate.NewLimiter(rate.Every(time.Second), 10)})
}

type stackLogHandler struct {
	next  slog.Handler
	limit *rate.Limiter
}

func (h stackLogHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.next.Enabled(ctx, slog.LevelWarn)
}

func (h stackLogHandler) Handle(ctx context.Context, record slog.Record) error {
	// sipgo miscounts whenever a stream closes under a transaction, to no effect.
	if strings.Contains(record.Message, "ref went negative") || !h.limit.Allow() {
		return nil
	}
	safe := slog.NewRecord(record.Time, slog.LevelWarn, "SIP stack: "+record.Message, record.PC)
	record.Attrs(func(attr slog.Attr) bool {
		switch attr.Key {
		case "data":
			safe.AddAttrs(slog.Int("bytes", len(attr.Value.String())))
		case "error": // a parser's errors quote the line
			text := attr.Value.String()
			if quoted := strings.IndexAny(text, `"'`); quoted >= 0 {
				text = text[:quoted]
			}
			if strings.Contains(record.Message, "parse") {
				text, _, _ = strings.Cut(text, ":")
			}
			safe.AddAttrs(slog.String("error", text[:min(len(text), 200)]))
		case "laddr", "raddr":
			safe.AddAttrs(attr)
		}
		return true
	})
	return h.next.Handle(ctx, safe)
}

func (h stackLogHandler) WithAttrs([]slog.Attr) slog.Handler { return h }
func (h stackLogHandler) WithGroup(string) slog.Handler      { return h }
