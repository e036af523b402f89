package rest

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/audio/wav"
)

const (
	voiceProtocol = "mcptt.voice.v1"
	// tokenProtocol is followed by the token in unpadded base64url. A browser can
	// set no other header on a WebSocket, and a URL would end up in logs.
	tokenProtocol = "bearer."

	// voiceLease is how long a press outlives the page's last frame.
	voiceLease    = 2 * time.Second
	renewInterval = 200 * time.Millisecond
	maxVoiceFrame = 32000 // one second
)

func subprotocolToken(r *http.Request) string {
	for offer := range strings.SplitSeq(strings.Join(r.Header.Values("Sec-WebSocket-Protocol"), ","), ",") {
		if encoded, ok := strings.CutPrefix(strings.TrimSpace(offer), tokenProtocol); ok {
			if secret, err := base64.RawURLEncoding.DecodeString(encoded); err == nil {
				return string(secret)
			}
		}
	}
	return ""
}

// voiceCommand is a text frame from the page.
type voiceCommand struct {
	Type    string        `json:"type"`
	Call    mcptt.CallID  `json:"call"`
	Network mcptt.Network `json:"network"`
}

// voiceNews is a text frame to the page.
type voiceNews struct {
	Type    string        `json:"type"`
	Call    mcptt.CallID  `json:"call,omitempty"`
	Network mcptt.Network `json:"network,omitempty"`
	Talker  mcptt.UserID  `json:"talker,omitempty"`
	Code    code          `json:"code,omitempty"`
	Detail  string        `json:"detail,omitempty"`
}

// voiceSocket is one page's microphone, speaker and PTT button.
type voiceSocket struct {
	api    *API
	conn   *websocket.Conn
	holder *holder
	who    string

	// pressed is the call whose PTT this page holds, and renewed is when its
	// lease last began. Only the reading goroutine uses them.
	pressed mcptt.CallID
	renewed time.Time
}

func (a *API) voice(r *request) (reply, error) {
	listener, err := a.client.Listen("")
	if err != nil {
		return reply{}, err
	}
	defer listener.Close()

	// A host's middleware may hold a status back until there is a body, as echo's Gzip does.
	handshake := &handshakeWriter{ResponseWriter: innermost(r.Response())}
	conn, err := websocket.Accept(handshake, r.Request(), &websocket.AcceptOptions{
		Subprotocols: []string{voiceProtocol}, OriginPatterns: a.opts.Origins,
	})
	if err != nil {
		return reply{}, handshake.problem(err)
	}
	r.Response().Status, r.Response().Committed = http.StatusSwitchingProtocols, true
	conn.SetReadLimit(maxVoiceFrame)
	s := &voiceSocket{api: a, conn: conn, holder: r.holder, who: r.who()}
	a.log.Info("voice socket opened", "by", s.who)

	ctx, cancel := context.WithCancel(r.ctx)
	played := make(chan struct{})
	go func() {
		defer close(played)
		defer cancel()
		s.play(ctx, listener)
	}()
	s.read(ctx)
	s.release()
	cancel()
	<-played
	_ = conn.CloseNow()
	return reply{}, nil
}

// play sends what the client hears, and says who is talking when that changes.
func (s *voiceSocket) play(ctx context.Context, listener *mcptt.Listener) {
	beat := time.NewTicker(heartbeat)
	defer beat.Stop()
	var source voiceNews
	for {
		var err error
		select {
		case audio, open := <-listener.Audio():
			if !open {
				return
			}
			if now := (voiceNews{Type: "talker", Call: audio.Call, Network: audio.Network, Talker: audio.Talker}); now != source {
				source = now
				s.tell(ctx, source)
			}
			err = s.write(ctx, websocket.MessageBinary, wav.AppendPCM(nil, audio.PCM))
		case <-beat.C:
			err = s.write(ctx, websocket.MessageText, []byte(`{"type":"keepalive"}`))
		case <-ctx.Done():
			return
		}
		if err != nil {
			return
		}
	}
}

func (s *voiceSocket) write(ctx context.Context, kind websocket.MessageType, data []byte) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return s.conn.Write(ctx, kind, data)
}

// tell drops its error: a failed write closes the connection, and read sees that.
func (s *voiceSocket) tell(ctx context.Context, news voiceNews) {
	data, _ := json.Marshal(news)
	_ = s.write(ctx, websocket.MessageText, data)
}

// read obeys the page until it goes away. Only its own frames renew the press:
// a browser answers pings for a page that has frozen.
func (s *voiceSocket) read(ctx context.Context) {
	for {
		kind, data, err := s.conn.Read(ctx)
		if err != nil {
			return
		}
		s.renew(ctx)
		if kind == websocket.MessageText {
			err = s.obey(ctx, data)
		} else {
			err = s.speak(data)
		}
		if err != nil {
			p := problemOf(err)
			s.tell(ctx, voiceNews{Type: "error", Code: p.Code, Detail: p.Detail})
		}
	}
}

func (s *voiceSocket) obey(ctx context.Context, data []byte) error {
	if err := s.holder.spend(); err != nil {
		return err
	}
	var command voiceCommand
	if err := decodeJSON(data, &command); err != nil {
		return err
	}
	switch command.Type {
	case "press":
		return s.press(ctx, command)
	case "release":
		if command.Call == "" || command.Call == s.pressed {
			s.releaseAndTell(ctx)
		}
	case "keepalive":
	default:
		return invalid("unknown type %q; send press, release or keepalive", clip(command.Type))
	}
	return nil
}

func (s *voiceSocket) press(ctx context.Context, command voiceCommand) error {
	if command.Call != s.pressed {
		s.releaseAndTell(ctx)
	}
	options := mcptt.PressOptions{Lease: voiceLease, Network: command.Network}
	if command.Call == "" {
		call, err := s.api.client.PressButton(options)
		if errors.Is(err, mcptt.ErrNotFound) {
			return invalid(`without a selected group a press names its call: {"type": "press", "call": "c1"}`)
		} else if err != nil {
			return err
		}
		command.Call = call.ID
	} else if err := s.api.client.Press(command.Call, options); err != nil {
		return err
	}
	s.pressed, s.renewed = command.Call, time.Now()
	s.api.log.Info("change", "by", s.who, "voice", "press", "call", s.pressed)
	s.tell(ctx, voiceNews{Type: "pressed", Call: s.pressed})
	return nil
}

// speak ignores audio without a press, so a page may leave its microphone running.
func (s *voiceSocket) speak(data []byte) error {
	if len(data)%2 != 0 {
		return invalid("audio is 16-bit samples, so a frame cannot have %d bytes", len(data))
	}
	if s.pressed == "" || s.api.opts.OwnMicrophone {
		return nil
	}
	// Speech that cannot be sent is lost; if the press is over, renew will tell.
	_ = s.api.client.WriteAudio(s.pressed, wav.PCM(data))
	return nil
}

func (s *voiceSocket) renew(ctx context.Context) {
	switch age := time.Since(s.renewed); {
	case s.pressed == "" || age < renewInterval:
	case age >= voiceLease:
		s.lose(ctx, "the page sent nothing for "+voiceLease.String())
	default:
		if err := s.api.client.Renew(s.pressed, voiceLease); err != nil {
			s.lose(ctx, err.Error())
		}
		s.renewed = time.Now()
	}
}

// lose tells the page that its press has ended without its asking.
func (s *voiceSocket) lose(ctx context.Context, why string) {
	s.tell(ctx, voiceNews{Type: "released", Call: s.pressed, Detail: why})
	s.pressed = ""
}

func (s *voiceSocket) releaseAndTell(ctx context.Context) {
	if call := s.pressed; call != "" {
		s.release()
		s.tell(ctx, voiceNews{Type: "released", Call: call})
	}
}

// release leaves the call alone once our lease has run out, since any press on
// it by then is somebody else's.
func (s *voiceSocket) release() {
	if s.pressed != "" && time.Since(s.renewed) < voiceLease {
		_ = s.api.client.Release(s.pressed) // fails only if the call has ended
		s.api.log.Info("change", "by", s.who, "voice", "release", "call", s.pressed)
	}
	s.pressed = ""
}

// handshakeWriter holds back the plain-text errors of package websocket, so
// that they can go out as problem documents.
type handshakeWriter struct {
	http.ResponseWriter
	refusal int
}

func (w *handshakeWriter) WriteHeader(status int) {
	if status >= http.StatusBadRequest {
		w.refusal = status
		return
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *handshakeWriter) Write(text []byte) (int, error) { return len(text), nil }

func (w *handshakeWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *handshakeWriter) problem(err error) error {
	w.Header().Del("Content-Type")
	switch w.refusal {
	case 0:
		return err
	case http.StatusForbidden:
		return problemf(w.refusal, codeNotPermitted, "a page from another origin may not open the voice socket")
	default:
		return problemf(w.refusal, codeInvalid, "this route is a WebSocket: %s", clip(err.Error()))
	}
}
