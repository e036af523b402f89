package gmk

import (
	"bytes"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// MaxMessages bounds the I_MESSAGEs of one document.
const MaxMessages = 2048

const (
	namespace = "urn:3gpp:ns:mcpttGKTP:1.0"
	folder    = "org.3gpp.MCPTT-GKTP/global/byGroupID/"
)

// Transport is one GKTP: an I_MESSAGE, and the group whose key document held it.
type Transport struct {
	Group   ptt.GroupID `json:"group"`
	Message []byte      `json:"message"`
}

// Selector returns the XCAP address of a group's keys (TS 24.481 6.3.13.2.1).
func Selector(group ptt.GroupID) string {
	escaped := strings.ReplaceAll(url.QueryEscape(string(group)), "+", "%20")
	return folder + escaped + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=" + namespace + ")"
}

// SelectedGroup returns the group that a selector names, escaped or not.
func SelectedGroup(selector string) (ptt.GroupID, bool) {
	_, name, found := strings.Cut(selector, folder)
	name, _, _ = strings.Cut(name, "/~~")
	if plain, err := url.PathUnescape(name); err == nil {
		name = plain
	}
	return ptt.GroupID(name), found && name != ""
}

// IsDocument tells a key document or a notice of one from a KMS response.
func IsDocument(data []byte) bool {
	root, err := parse(data)
	return err == nil && (root.Is("group") || root.Is("xcap-diff") || root.Is("GKTPs"))
}

func parse(data []byte) (*xmltext.Element, error) {
	text, err := xmltext.Salvage(data)
	if err != nil {
		return nil, err
	}
	return xmltext.ParseText(text)
}

// ParseDocument reads a key document (TS 24.481 7.7), or an xcap-diff notice that holds
// the keys of one. It may yield no key.
func ParseDocument(data []byte) ([]Transport, error) {
	root, err := parse(data)
	if err != nil {
		return nil, err
	}
	var d document
	switch {
	case root.Is("group"):
		for _, e := range root.All("list-service") {
			d.read(ptt.GroupID(e.Attr("uri")), e)
		}
	case root.Is("xcap-diff"):
		for _, e := range root.All("element") {
			if group, ok := SelectedGroup(e.Attr("sel")); ok {
				d.read(group, e)
			}
		}
	default:
		return nil, fmt.Errorf("line %d: <%.40s> names no group; a key document starts with <group> or <xcap-diff>", root.Line, root.Name)
	}
	if d.err != nil {
		return nil, d.err
	}
	return d.transports, nil
}

type document struct {
	transports []Transport
	err        error
}

func (d *document) fail(e *xmltext.Element, err error) {
	if d.err == nil {
		d.err = fmt.Errorf("line %d: %w", e.Line, err)
	}
}

func (d *document) read(group ptt.GroupID, parent *xmltext.Element) {
	for _, e := range parent.Children {
		switch must := e.Attr("must-understand"); {
		case e.Is("GKTPs"), e.Is("GMK-GKTPs"):
			d.read(group, e)
		case e.Is("on-network-regrouped-GKTPs"):
			d.read(ptt.GroupID(e.Attr("temporary-MCPTT-group-ID")), e)
		case e.Is("GKTP") && parent.Is("GMK-GKTPs"):
			d.add(group, e)
		case e.Is("MKFC-GKTPs"): // for multicast bearers alone
		case must == "true" || must == "1":
			d.fail(e, fmt.Errorf("<%.40s> must be understood, and this client does not know it", e.Name))
		}
	}
}

func (d *document) add(group ptt.GroupID, e *xmltext.Element) {
	const maxGroupID = 1024
	message, err := hex.DecodeString(strings.Join(strings.Fields(e.Text()), ""))
	switch {
	case group == "" || len(group) > maxGroupID:
		d.fail(e, errors.New("the document does not say which group this key is for"))
	case err != nil || len(message) == 0 || len(message) > mikey.MaxSize:
		d.fail(e, fmt.Errorf("<GKTP> does not hold an I_MESSAGE of at most %d octets in hex", mikey.MaxSize))
	case len(d.transports) == MaxMessages:
		d.fail(e, fmt.Errorf("the document has more than %d keys", MaxMessages))
	default:
		d.transports = append(d.transports, Transport{group, message})
	}
}

// MarshalDocument writes a group's whole key document.
func MarshalDocument(group ptt.GroupID, messages [][]byte) []byte {
	return fmt.Appendf(nil, "%s<group xmlns=\"urn:oma:xml:poc:list-service\">\n<list-service uri=\"%s\">\n%s\n</list-service>\n</group>\n",
		xml.Header, escape(string(group)), marshalKeys(messages))
}

// MarshalNotice writes the xcap-diff body that gives a subscriber a group's keys.
func MarshalNotice(xcapRoot string, group ptt.GroupID, messages [][]byte) []byte {
	return fmt.Appendf(nil, `<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="%s"><element sel="%s" exists="true">%s</element></xcap-diff>`,
		escape(xcapRoot), escape(Selector(group)), marshalKeys(messages))
}

func marshalKeys(messages [][]byte) []byte {
	out := []byte(`<mgktp:GKTPs xmlns:mgktp="` + namespace + `"><mgktp:GMK-GKTPs>`)
	for i, message := range messages {
		out = fmt.Appendf(out, `<mgktp:GKTP id="%d">%x</mgktp:GKTP>`, i+1, message)
	}
	return append(out, `</mgktp:GMK-GKTPs></mgktp:GKTPs>`...)
}

func escape(text string) []byte {
	var out bytes.Buffer
	_ = xml.EscapeText(&out, []byte(text)) // a buffer takes all
	return out.Bytes()
}
