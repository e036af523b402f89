package mikey

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// reader takes octets from the front of a message. Past the end it yields zeros
// and remembers that it did.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.rest, r.short = nil, true
		return make([]byte, min(n, 8))
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) octet() byte { return r.take(1)[0] }

func (r *reader) take8() []byte { return r.take(int(r.octet())) }

func (r *reader) take16() []byte { return r.take(int(binary.BigEndian.Uint16(r.take(2)))) }

type parser struct {
	reader
	Message
	hasTime bool
}

// Parse reads the payloads in any order that ends with SIGN. It verifies nothing.
// The result refers to data.
func Parse(data []byte) (*Message, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%d octets long, over the limit of %d", len(data), MaxSize)
	}
	p := &parser{reader: reader{rest: data}}
	next, err := p.header()
	for name, offset := "HDR", 0; ; {
		if p.short {
			err = errors.New("cut short")
		}
		if err != nil {
			return nil, fmt.Errorf("%s at octet %d: %w", name, offset, err)
		}
		end := len(data) - len(p.rest)
		p.Payloads = append(p.Payloads, Payload{name, offset, end - offset})
		if p.Signature != nil {
			break
		}
		if name, offset = payloadNames[next], end; name == "" {
			return nil, fmt.Errorf("payload type %d at octet %d has no place in a signed I_MESSAGE", next, offset)
		}
		next, err = p.payload(next)
	}
	if err := p.complete(); err != nil {
		return nil, err
	}
	p.Signed = data[:len(data)-signatureSize]
	return &p.Message, nil
}

func (p *parser) header() (PayloadType, error) {
	if v, kind := p.octet(), p.octet(); v != version || kind != DataType {
		return 0, fmt.Errorf("version %d and data type %d, where MIKEY-SAKKE has %d and %d", v, kind, version, DataType)
	}
	next := PayloadType(p.octet())
	if prf := p.octet() & 0x7f; prf != prfHMACSHA256 {
		p.Unsupported = fmt.Errorf("PRF %d is not HMAC-SHA-256", prf)
	}
	p.KeyID = KeyID(binary.BigEndian.Uint32(p.take(4)))
	// Every CS-ID is fixed by the key's purpose, so the map is only stepped over.
	sessions := int(p.octet())
	switch kind := p.octet(); kind {
	case mapEmpty:
	case mapSRTP:
		p.take(9 * sessions)
	case mapGeneric: // RFC 6043 6.1.1
		for range sessions {
			p.take(2)                     // CS ID, protocol
			p.take(int(p.octet() & 0x7f)) // policy numbers
			p.take16()                    // session data
			p.take8()                     // SPI
		}
	default:
		return 0, fmt.Errorf("unknown CS ID map type %d", kind)
	}
	return next, nil
}

var errRepeated = errors.New("given twice")

func (p *parser) payload(kind PayloadType) (next PayloadType, err error) {
	if kind == typeSIGN {
		if header := binary.BigEndian.Uint16(p.take(2)); header != signatureHeader {
			return 0, fmt.Errorf("type %d of %d octets is not an ECCSI signature", header>>12, header&0xfff)
		}
		p.Signature = p.take(signatureSize)
		return 0, nil
	}
	next = PayloadType(p.octet())
	switch kind {
	case typeT:
		err = p.timestamp()
	case typeRAND:
		err = once(&p.Rand, p.take8())
	case typeIDR:
		err = p.identity()
	case typeSP:
		err = p.policy()
	case typeSAKKE:
		if set, scheme := p.octet(), p.octet(); set != parameterSet || scheme != schemeUID {
			return 0, fmt.Errorf("parameter set %d and ID scheme %d, where TS 33.180 has %d and %d", set, scheme, parameterSet, schemeUID)
		}
		err = once(&p.Encapsulated, p.take16())
	case typeEXT:
		if kind, data := p.octet(), p.take16(); kind == extParameters && p.Parameters == nil {
			p.Parameters = data
		}
	}
	return next, err
}

func once[T string | []byte](field *T, value []byte) error {
	switch {
	case len(*field) != 0:
		return errRepeated
	case len(value) == 0:
		return errors.New("empty")
	}
	*field = T(value)
	return nil
}

func (p *parser) timestamp() error {
	if p.hasTime {
		return errRepeated
	}
	if kind := p.octet(); kind != timeNTPUTC {
		return fmt.Errorf("type %d is not NTP-UTC", kind)
	}
	p.Time, p.hasTime = Timestamp(binary.BigEndian.Uint64(p.take(8))), true
	return nil
}

func (p *parser) identity() error {
	role, _, id := p.octet(), p.octet(), p.take16()
	if (role == roleInitiatorUID || role == roleResponderUID) && len(id) != uidSize {
		return fmt.Errorf("a UID of %d octets, not %d", len(id), uidSize)
	}
	switch role {
	case roleInitiator:
		return once(&p.Initiator.URI, id)
	case roleResponder:
		return once(&p.Responder.URI, id)
	case roleInitiatorKMS:
		return once(&p.Initiator.KMS, id)
	case roleResponderKMS:
		return once(&p.Responder.KMS, id)
	case roleInitiatorUID:
		return once(&p.Initiator.UID, id)
	case roleResponderUID:
		return once(&p.Responder.UID, id)
	}
	return nil
}

// profile holds the SRTP parameters that private and group calls share, by type (TS 33.179 E.3).
var profile = map[byte]struct {
	name  string
	value string // big-endian, without leading zeros
}{
	0:  {"encryption algorithm", "\x06"}, // AES-GCM
	1:  {"key length", "\x10"},
	4:  {"salt length", "\x0c"},
	5:  {"key derivation function", ""}, // AES-CM
	6:  {"key derivation rate", ""},
	20: {"tag length", "\x10"},
}

func (p *parser) policy() error {
	_, protocol := p.octet(), p.octet()
	items := reader{rest: p.take16()}
	if protocol != 0 {
		p.Unsupported = fmt.Errorf("security protocol %d is not SRTP", protocol)
	}
	for len(items.rest) > 0 {
		kind, value := items.octet(), items.take8()
		if want, known := profile[kind]; known && string(bytes.TrimLeft(value, "\x00")) != want.value {
			p.Unsupported = fmt.Errorf("the security policy's %s is not that of AEAD_AES_128_GCM", want.name)
		}
	}
	if items.short {
		return errors.New("a parameter is cut short")
	}
	return nil
}

func (p *parser) complete() error {
	for _, need := range []struct {
		what    string
		present bool
	}{
		{"T", p.hasTime},
		{"RAND of 16 octets or more", len(p.Rand) >= RandSize},
		{"IDRi", p.Initiator.URI != "" || p.Initiator.UID != nil},
		{"IDRr", p.Responder.URI != "" || p.Responder.UID != nil},
		{"IDRkmsi", p.Initiator.KMS != ""},
		{"IDRkmsr", p.Responder.KMS != ""},
		{"SAKKE payload", p.Encapsulated != nil},
	} {
		if !need.present {
			return fmt.Errorf("no %s", need.what)
		}
	}
	if len(p.rest) > 0 {
		return fmt.Errorf("%d octets follow the signature", len(p.rest))
	}
	return nil
}
