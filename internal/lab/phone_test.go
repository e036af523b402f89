package lab_test

import (
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/lab"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	psi      = "sip:mcptt@example.org"
	fire     = "sip:fire@example.org"
	patience = 20 * time.Second
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func start(t testing.TB) *lab.Server {
	server := must(lab.Start(lab.Config{Listen: "127.0.0.1:0"}))
	t.Cleanup(server.Close)
	return server
}

// phone is a client that does only what a test tells it to, message by message.
type phone struct {
	testing.TB
	id             string
	agent          *sipua.Agent
	requests       chan *sipua.Incoming
	voice, control *net.UDPConn
	local          sessiondesc.Local
	session        *sipua.Dialog
	server         *sessiondesc.Description
	// beforeAck, if set, runs as the phone is about to send an ACK.
	beforeAck atomic.Pointer[func()]
}

// newPhone returns a phone that has registered and published its settings.
func newPhone(t testing.TB, server *lab.Server, name string, answer ptt.Commencement) *phone {
	p := stranger(t, server, name)
	p.send(200, p.dialog(p.id), sip.REGISTER, sipbody.Body{})
	p.send(200, p.dialog(psi), sip.PUBLISH, sipbody.Body{Settings: &sipbody.Settings{ClientID: name, Answer: answer}}, "Event", "poc-settings")
	return p
}

// stranger returns a phone that has sent nothing.
func stranger(t testing.TB, server *lab.Server, name string) *phone {
	anyPort := netip.MustParseAddrPort("127.0.0.1:0")
	stack := must(sipua.Listen(sipua.StackConfig{Listen: anyPort}))
	p := &phone{
		TB: t, id: "sip:" + name + "@example.org", requests: make(chan *sipua.Incoming, 16),
		agent:   &sipua.Agent{Client: stack.Client, Local: stack.Addr},
		voice:   must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(anyPort))),
		control: must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(anyPort))),
	}
	p.local = sessiondesc.Local{
		Address: anyPort.Addr(), Floor: sessiondesc.Floor{Queueing: true}, Ufrag: "ufrag", Password: "twenty-two-characters+",
		AudioPort: uint16(p.voice.LocalAddr().(*net.UDPAddr).Port), ControlPort: uint16(p.control.LocalAddr().(*net.UDPAddr).Port),
	}
	p.agent.Tap = func(trace sipua.Trace) {
		if hook := p.beforeAck.Load(); hook != nil && trace.Sent && sipua.Name(trace.Message) == "ACK" {
			(*hook)()
		}
	}
	p.agent.SetProxy(sipua.Hop{Transport: sipua.UDP, Host: "127.0.0.1", Port: server.Addr().Port()}, "")
	stack.Serve(func(request *sip.Request, tx sip.ServerTransaction) {
		if in := p.agent.Receive(request, tx); in != nil {
			p.requests <- in
			<-t.Context().Done()
		}
	})
	t.Cleanup(func() {
		stack.Close()
		_, _ = p.voice.Close(), p.control.Close()
	})
	return p
}

// member returns a phone that has a session and is affiliated to fire.
func member(t testing.TB, server *lab.Server, name string) *phone {
	p := newPhone(t, server, name, ptt.Automatic)
	p.establish()
	p.affiliate()
	return p
}

func (p *phone) dialog(to string) *sipua.Dialog {
	return p.agent.NewDialog(sipua.Addressing{From: p.id, To: to})
}

func (p *phone) contact() sip.Header {
	return sipua.Header("Contact", "<sip:phone@"+p.agent.Local.String()+">")
}

func (p *phone) send(want int, dialog *sipua.Dialog, method sip.RequestMethod, body sipbody.Body, headers ...string) *sip.Response {
	p.Helper()
	request := sipua.Request{Method: method, Headers: []sip.Header{p.contact(), sipua.Header("Supported", "timer")}}
	for pair := range slices.Chunk(headers, 2) {
		request.Headers = append(request.Headers, sipua.Header(pair[0], pair[1]))
	}
	request.ContentType, request.Body = body.Marshal()
	response, err := dialog.Do(p.Context(), request)
	if err != nil || response.StatusCode != want {
		p.Fatalf("%s sent %s and wanted %d: %v\n%v", p.id, method, want, err, response)
	}
	return response
}

func (p *phone) offer() []byte { return must(sessiondesc.Offer(p.local).Marshal()) }

func (p *phone) establish() {
	p.Helper()
	p.session = p.dialog(psi)
	p.server = must(sessiondesc.Parse(p.send(200, p.session, sip.INVITE, sipbody.Body{SDP: p.offer()}).Body()))
}

func (p *phone) affiliate() {
	p.Helper()
	tuple := sipbody.Client{ID: "c", Affiliations: []sipbody.Affiliation{{Group: fire}}}
	p.send(200, p.dialog(psi), sip.PUBLISH, sipbody.Body{Presence: &sipbody.Presence{Clients: []sipbody.Client{tuple}}}, "Event", "presence")
}

func (p *phone) refer(want int, target string, body sipbody.Body, headers ...sipbody.Header) *sip.Response {
	p.Helper()
	list := &sipbody.List{ContentID: "l@x", Entries: []sipbody.Entry{{Target: ptt.Target(target), Headers: headers, Body: body}}}
	return p.send(want, p.dialog(p.session.Target()), sip.REFER, sipbody.Body{List: list}, "Refer-To", "<cid:l@x>")
}

func (p *phone) leave() {
	p.Helper()
	p.send(200, p.dialog(p.session.Target()), sip.REFER, sipbody.Body{}, "Refer-To", "<"+p.session.Target()+";method=BYE>")
}

// receive returns the next request, which must have this method, and its body.
const anyMethod sip.RequestMethod = "request"

func (p *phone) receive(method sip.RequestMethod) (*sipua.Incoming, sipbody.Body) {
	p.Helper()
	select {
	case in := <-p.requests:
		if in.Method != method && method != anyMethod {
			p.Fatalf("%s wanted %s and got\n%s", p.id, method, in.Request)
		}
		return in, must(sipbody.Parse(sipua.Value(in.Request, "Content-Type"), in.Body()))
	case <-time.After(patience):
		p.Fatalf("%s got no %s", p.id, method)
		panic("unreachable")
	}
}

// accept answers the next request with 200.
func (p *phone) accept(method sip.RequestMethod) (*sipua.Incoming, sipbody.Body) {
	p.Helper()
	in, body := p.receive(method)
	response := sipua.Response{Status: 200, Headers: []sip.Header{p.contact()}}
	if body.SDP != nil {
		p.server = must(sessiondesc.Parse(body.SDP))
		response.ContentType, response.Body = sipbody.TypeSDP, must(sessiondesc.Answer(p.server, p.local).Marshal())
	}
	if err := in.Respond(p.Context(), response); err != nil {
		p.Fatal(err)
	}
	return in, body
}

func (p *phone) say(kind mbcp.Type, fields ...mbcp.Field) {
	must(p.control.WriteToUDPAddrPort(must(mbcp.Message{Type: kind, Fields: fields}.MarshalBinary()), p.server.Control.Addr))
}

func (p *phone) read(socket *net.UDPConn, what any) []byte {
	p.Helper()
	buffer := make([]byte, 2048)
	_ = socket.SetReadDeadline(time.Now().Add(patience))
	n, err := socket.Read(buffer)
	if err != nil {
		p.Fatalf("%s got no %v: %v", p.id, what, err)
	}
	return buffer[:n]
}

// await skips control messages until one of this type.
func (p *phone) await(kind mbcp.Type) mbcp.Message {
	p.Helper()
	for {
		if message, _, _ := mbcp.Parse(p.read(p.control, kind)); message.Type == kind {
			return message
		}
	}
}

func (p *phone) connect() mbcp.Message {
	p.Helper()
	defer p.say(mbcp.Acknowledge, mbcp.Accepted)
	return p.await(mbcp.Connect)
}

func (p *phone) speak(payloadType byte, words string) {
	header := []byte{0x80, payloadType, 11: 0}
	must(p.voice.WriteToUDPAddrPort(append(header, words...), p.server.Audio.Addr))
}

func (p *phone) hear(payloadType byte, words string) {
	p.Helper()
	if packet := p.read(p.voice, "voice"); packet[1] != payloadType || string(packet[12:]) != words {
		p.Fatalf("%s heard %q in payload type %d", p.id, packet[12:], packet[1])
	}
}

func field[F mbcp.Field](m mbcp.Message) F {
	value, _ := mbcp.Get[F](m)
	return value
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
