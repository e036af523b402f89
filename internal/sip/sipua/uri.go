package sipua

import (
	"cmp"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// maxURILength bounds a URI that goes into a header.
const maxURILength = 1024

// URI is the parts of a SIP URI that routing needs.
type URI struct {
	Secure bool
	User   string
	// Host has no brackets.
	Host string
	// Port is 0 if absent.
	Port   uint16
	Params Params
}

// ParseURI reads a sip: or sips: URI, and refuses one that could break out of
// the header it is put in.
func ParseURI(text string) (URI, error) {
	if err := checkURI(text); err != nil {
		return URI{}, err
	}
	scheme, rest, _ := strings.Cut(text, ":")
	uri := URI{Secure: strings.EqualFold(scheme, "sips")}
	if !uri.Secure && !strings.EqualFold(scheme, "sip") {
		return URI{}, fmt.Errorf("%q is not a SIP URI: write it as sip:user@host", text)
	}
	if user, afterUser, ok := strings.Cut(rest, "@"); ok {
		uri.User, rest = user, afterUser
	}
	rest, _, _ = strings.Cut(rest, "?")
	hostPort, params := SplitParams(rest)
	uri.Host, uri.Params = strings.Trim(hostPort, "[]"), params
	if host, port, err := net.SplitHostPort(hostPort); err == nil {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil {
			return URI{}, fmt.Errorf("%q has a bad port: use a number up to 65535", text)
		}
		uri.Host, uri.Port = host, uint16(number)
	}
	if uri.Host == "" {
		return URI{}, fmt.Errorf("%q has no host: write it as sip:user@host", text)
	}
	return uri, nil
}

// CheckID accepts a URI that can name a user or a group: sip:, sips: or tel:.
func CheckID(text string) error {
	if _, isTel := telephone(text); isTel {
		return checkURI(text)
	}
	_, err := ParseURI(text)
	return err
}

var visualSeparators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "")

// telephone returns what tells one tel: URI from another (RFC 3966 4). Some systems
// put a name where the number belongs.
func telephone(text string) (key string, isTel bool) {
	rest, isTel := strings.CutPrefix(strings.ToLower(text), "tel:")
	name, params := SplitParams(rest)
	if number := visualSeparators.Replace(name); strings.Trim(number, "+0123456789") == "" {
		name = number
	}
	context, _ := params.Get("phone-context")
	extension, _ := params.Get("ext")
	return name + ";" + context + ";" + extension, isTel && name != "" && !strings.Contains(rest, "?")
}

// SameAddress reports whether two URIs have one user and host, or one number. Ports
// and parameters are left out, since servers add their own.
func SameAddress(a, b string) bool {
	if a == b {
		return true
	}
	if first, isTel := telephone(a); isTel {
		second, isTel := telephone(b)
		return isTel && first == second
	}
	first, errA := ParseURI(a)
	second, errB := ParseURI(b)
	return errA == nil && errB == nil && first.User == second.User && strings.EqualFold(first.Host, second.Host)
}

// IsURI reports whether text is a URI of any scheme that may go into a header.
func IsURI(text string) bool { return checkURI(text) == nil }

func checkURI(text string) error {
	if len(text) > maxURILength {
		return fmt.Errorf("a URI of %d bytes is over the limit of %d", len(text), maxURILength)
	}
	if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r >= 0x7f || strings.ContainsRune(`<>"`, r) }) {
		return fmt.Errorf("%q is not a URI: percent-encode spaces, quotes, brackets and characters outside ASCII", text)
	}
	if !strings.Contains(text, ":") {
		return fmt.Errorf("%q is not a URI: write it as sip:user@host", text)
	}
	return nil
}

// verbatim returns a URI that sipgo prints exactly as given. It takes sip: URIs
// apart and loses some parameters, but keeps other schemes as raw text.
func verbatim(text string) sip.Uri {
	scheme, rest, _ := strings.Cut(text, ":")
	var uri sip.Uri
	_ = sip.ParseUri("raw:"+rest, &uri) // cannot fail for a scheme it does not know
	uri.Scheme = scheme
	return uri
}

// Transport is a SIP transport, as Via spells it.
type Transport string

// The transports.
const (
	UDP Transport = "UDP"
	TCP Transport = "TCP"
	TLS Transport = "TLS"
)

// Hop is where a request is sent. The zero value is none.
type Hop struct {
	Transport Transport
	Host      string
	Port      uint16
	// behindNAT is set where no connection would get in, so trying one would only delay a large request.
	behindNAT bool
}

// Hop returns where the URI leads. A sips: URI always means TLS.
func (u URI) Hop() (Hop, error) {
	name, _ := u.Params.Get("transport")
	transport := cmp.Or(Transport(strings.ToUpper(name)), UDP)
	switch {
	case transport != UDP && transport != TCP && transport != TLS:
		return Hop{}, fmt.Errorf("transport %q is not supported: use udp, tcp or tls", name)
	case u.Secure && name != "" && transport == UDP:
		return Hop{}, fmt.Errorf("a sips: URI cannot use UDP: leave out the transport parameter")
	case u.Secure:
		transport = TLS
	}
	return Hop{Transport: transport, Host: u.Host, Port: cmp.Or(u.Port, uint16(sip.DefaultPort(string(transport))))}, nil
}

// SourceHop leads back the way that a message came, over its own connection if
// it had one.
func SourceHop(message sip.Message) Hop {
	host, port, _ := sip.ParseAddr(message.Source())
	hop := Hop{Transport: Transport(strings.ToUpper(message.Transport())), Host: host, Port: uint16(port)}
	if via := message.Via(); via != nil && hop.Transport == UDP {
		sender := net.ParseIP(strings.Trim(via.Host, "[]"))
		hop.behindNAT = sender != nil && !sender.Equal(net.ParseIP(host))
	}
	return hop
}

// Address returns "host:port".
func (h Hop) Address() string { return net.JoinHostPort(h.Host, strconv.Itoa(int(h.Port))) }
