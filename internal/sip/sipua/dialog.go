package sipua

import (
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"
)

// Dialog is one Call-ID and its sequence of requests (RFC 3261 12). A 2xx to
// INVITE or SUBSCRIBE confirms it. Until then its requests are outside any
// dialog, so it also serves for a single MESSAGE or for a series of REGISTERs.
type Dialog struct {
	agent            *Agent
	callID, localTag string
	local, remote    string

	// sending keeps requests on the wire in the order of their CSeq. It is held while
	// a connection is dialled, and waiting for a mutex would stop a virtual clock.
	sending chan struct{}
	// localSeq, like sending, is shared by the forks of an INVITE.
	localSeq *atomic.Uint32

	mu        sync.Mutex
	confirmed bool
	remoteTag string
	target    string
	routes    []string
	hop       Hop
	// remoteSeq is the latest CSeq from heardFrom, which is a remote tag, if heard is set.
	remoteSeq uint32
	heardFrom string
	heard     bool
	// acks are those of our latest INVITEs, unless they are being repeated.
	acks []*ack
}

// Addressing says where a new dialog's first request goes. All are bare URIs.
type Addressing struct {
	From, To string
	// Target is the Request-URI; empty means To.
	Target string
	// Routes is the preloaded route. The dialog's own route set replaces it.
	Routes []string
}

// NewToken returns random text fit for a Call-ID, a tag or a Content-ID.
func NewToken() string { return rand.Text()[:16] }

// NewDialog starts a dialog as its client. It sends nothing.
func (a *Agent) NewDialog(to Addressing) *Dialog {
	if to.Target == "" {
		to.Target = to.To
	}
	return &Dialog{
		agent: a, callID: NewToken(), localTag: NewToken(), sending: make(chan struct{}, 1), localSeq: new(atomic.Uint32),
		local: to.From, remote: to.To, target: to.Target, routes: to.Routes,
	}
}

// NewDialog starts the dialog that a 2xx to this request confirms (12.1.1).
func (in *Incoming) NewDialog() *Dialog {
	d := &Dialog{
		agent: in.agent, callID: CallID(in.Request), localTag: in.tag, sending: make(chan struct{}, 1), localSeq: new(atomic.Uint32),
		local: in.To().Address.String(), remote: in.From().Address.String(),
		remoteSeq: in.CSeq().SeqNo, heardFrom: FromTag(in.Request), heard: true,
	}
	d.target = d.remote
	d.confirm(FromTag(in.Request), recordedRoutes(in.Request))
	d.refreshTarget(in.Request)
	return d
}

// fork returns the dialog that a response to our INVITE belongs to (12.1.2). After a
// re-INVITE, that is d itself.
func (d *Dialog) fork(invite *sip.Request, response *sip.Response) *Dialog {
	if ToTag(invite) != "" {
		return d
	}
	d.mu.Lock()
	other := &Dialog{
		agent: d.agent, callID: d.callID, localTag: d.localTag, sending: d.sending, localSeq: d.localSeq,
		local: d.local, remote: d.remote, target: d.target, hop: d.hop,
	}
	d.mu.Unlock()
	other.accepted(sip.INVITE, response)
	return other
}

// CallID returns the Call-ID.
func (d *Dialog) CallID() string { return d.callID }

// LocalTag returns our tag.
func (d *Dialog) LocalTag() string { return d.localTag }

// RemoteTag returns the peer's tag, or "" until the dialog is confirmed.
func (d *Dialog) RemoteTag() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.remoteTag
}

// Target returns the peer's latest Contact URI.
func (d *Dialog) Target() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.target
}

// SetHop sends the dialog's requests to hop, whatever its routes say. A server
// uses it with SourceHop to reach a client over the client's own connection.
func (d *Dialog) SetHop(hop Hop) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hop = hop
}

// Matches reports whether a request belongs to the dialog. Before the dialog is
// confirmed any remote tag does, since a request can overtake the 2xx.
func (d *Dialog) Matches(request *sip.Request) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return CallID(request) == d.callID && ToTag(request) == d.localTag &&
		(!d.confirmed || FromTag(request) == d.remoteTag)
}

// InOrder takes note of a request in the dialog, and reports false if a later
// one has been seen (12.2.2). sipgo runs each request on its own goroutine, so
// this happens even on TCP. It does not apply to ACK.
func (d *Dialog) InOrder(in *Incoming) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	seq, tag := in.CSeq().SeqNo, FromTag(in.Request)
	if d.heard && tag == d.heardFrom && seq <= d.remoteSeq {
		return false
	}
	d.remoteSeq, d.heardFrom, d.heard = seq, tag, true
	if !d.confirmed && in.Method == sip.NOTIFY { // RFC 6665 4.4.1
		d.confirm(FromTag(in.Request), recordedRoutes(in.Request))
	}
	if d.confirmed && refreshesTarget(in.Method) {
		d.refreshTarget(in.Request)
	}
	return true
}

// accepted takes note of a 2xx to our request (12.1.2, 12.2.1.2).
func (d *Dialog) accepted(method sip.RequestMethod, response *sip.Response) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.confirmed && (method == sip.INVITE || method == sip.SUBSCRIBE) {
		routes := recordedRoutes(response)
		slices.Reverse(routes)
		d.confirm(ToTag(response), routes)
	}
	if d.confirmed && refreshesTarget(method) {
		d.refreshTarget(response)
	}
}

func (d *Dialog) confirm(remoteTag string, routes []string) {
	d.confirmed, d.remoteTag, d.routes = true, strings.Clone(remoteTag), routes
}

func (d *Dialog) refreshTarget(message sip.Message) {
	if contacts := Contacts(message); len(contacts) > 0 && checkURI(contacts[0].URI) == nil {
		d.target = contacts[0].URI
	}
}

func refreshesTarget(method sip.RequestMethod) bool {
	return method == sip.INVITE || method == sip.UPDATE || method == sip.SUBSCRIBE || method == sip.NOTIFY
}

func recordedRoutes(message sip.Message) []string { return Routes(message, "Record-Route") }

// Routes returns the URIs of a header such as Service-Route, in order.
func Routes(message sip.Message, name string) []string {
	routes := List(message, name)
	for i, route := range routes {
		routes[i] = AddressURI(route)
	}
	return routes
}

// build makes a request without its Via and credentials. seq 0 takes the next number.
func (d *Dialog) build(request Request, seq uint32) (*sip.Request, Hop, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, uri := range append([]string{d.local, d.remote, d.target}, d.routes...) {
		if err := checkURI(uri); err != nil {
			return nil, Hop{}, err
		}
	}
	hop, err := d.nextHop()
	if err != nil {
		return nil, Hop{}, err
	}
	if seq == 0 {
		seq = d.localSeq.Add(1)
	}

	target, routes := d.target, d.routes
	if d.confirmed && len(routes) > 0 && isStrictRouter(routes[0]) { // 12.2.1.1
		target, routes = routes[0], append(slices.Clone(routes[1:]), target)
	}
	message := sip.NewRequest(request.Method, verbatim(target))
	for _, route := range routes {
		message.AppendHeader(sip.NewHeader("Route", "<"+route+">"))
	}
	to := &sip.ToHeader{Address: verbatim(d.remote)}
	if d.remoteTag != "" {
		to.Params.Add("tag", d.remoteTag)
	}
	callID, maxForwards := sip.CallIDHeader(d.callID), sip.MaxForwardsHeader(70)
	message.AppendHeader(&maxForwards)
	message.AppendHeader(&sip.FromHeader{Address: verbatim(d.local), Params: sip.HeaderParams{{K: "tag", V: d.localTag}}})
	message.AppendHeader(to)
	message.AppendHeader(&callID)
	message.AppendHeader(&sip.CSeqHeader{SeqNo: seq, MethodName: request.Method})
	for _, header := range request.Headers {
		message.AppendHeader(header)
	}
	setBody(message, request.ContentType, request.Body)
	return message, hop, nil
}

func isStrictRouter(route string) bool {
	uri, err := ParseURI(route)
	_, loose := uri.Params.Get("lr")
	return err == nil && !loose
}

// nextHop never leaves the outbound proxy's host, though it follows a recorded
// route to another port there.
func (d *Dialog) nextHop() (Hop, error) {
	if d.hop != (Hop{}) {
		return d.hop, nil
	}
	first := d.target
	if len(d.routes) > 0 {
		first = d.routes[0]
	}
	uri, err := ParseURI(first)

	d.agent.mu.Lock()
	proxy := d.agent.proxy
	d.agent.mu.Unlock()
	if proxy == (Hop{}) {
		if err != nil {
			return Hop{}, err
		}
		return uri.Hop()
	}
	if err == nil && d.confirmed && len(d.routes) > 0 {
		if hop, err := uri.Hop(); err == nil && hop.Host == proxy.Host && hop.Transport == proxy.Transport {
			return hop, nil
		}
	}
	return proxy, nil
}

func setBody(message sip.Message, contentType string, body []byte) {
	if len(body) > 0 {
		message.AppendHeader(Header("Content-Type", contentType))
	}
	message.SetBody(body)
}
