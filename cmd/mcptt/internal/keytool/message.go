package keytool

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/security"
)

// Read returns the I_MESSAGEs in the named file, or for "-" in stdin. Only a key document
// has several, or names a group.
func Read(path string, stdin io.Reader) (messages []gmk.Transport, err error) {
	var message []byte
	if path == "-" {
		message, err = io.ReadAll(io.LimitReader(stdin, xmltext.MaxSize))
	} else {
		message, err = xmltext.ReadFile(path)
	}
	if err != nil {
		return nil, err
	}
	if !gmk.IsDocument(message) {
		message, err = decode(message)
		return []gmk.Transport{{Message: message}}, err
	}
	if messages, err = gmk.ParseDocument(message); err == nil && len(messages) == 0 {
		err = errors.New("the document holds no group key")
	}
	return messages, err
}

var keyManagement = regexp.MustCompile(`(?i)key-mgmt:[ \t]*mikey[ \t]+([a-z0-9+/=]+)`)

// decode accepts binary, hex, base64, or any text with the SDP attribute in it.
// A message starts with the octet 01, so no form can pass for another.
func decode(input []byte) ([]byte, error) {
	if len(input) > 1 && input[0] == 1 && input[1] == mikey.DataType {
		return input, nil
	}
	var text string
	if attribute := keyManagement.FindSubmatch(input); attribute != nil {
		text = string(attribute[1])
	} else if text, _ = xmltext.Salvage(input); keyManagement.MatchString(text) {
		text = keyManagement.FindStringSubmatch(text)[1]
	}
	text = strings.Join(strings.Fields(text), "")
	message, err := hex.DecodeString(strings.NewReplacer(":", "", "0x", "").Replace(text))
	if err != nil {
		message, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	}
	if err != nil || len(message) == 0 {
		return nil, errors.New(`no I_MESSAGE found; give it in base64, hex or binary, as an "a=key-mgmt:mikey" line, or in a group key document`)
	}
	return message, nil
}

// Report describes an I_MESSAGE.
type Report struct {
	// Group is the one whose key document held the message.
	Group       string          `json:"group,omitempty"`
	KeyID       string          `json:"key_id"`
	Purpose     string          `json:"purpose"`
	Time        time.Time       `json:"time"`
	Rand        string          `json:"rand"`
	Initiator   Party           `json:"initiator"`
	Responder   Party           `json:"responder"`
	Payloads    []mikey.Payload `json:"payloads"`
	Unsupported string          `json:"unsupported,omitempty"`
	// Verified is set once the signature has been checked and the key recovered.
	Verified bool `json:"verified"`
	// FromInitiator and FromResponder are there only on request.
	FromInitiator *MasterKey `json:"from_initiator,omitempty"`
	FromResponder *MasterKey `json:"from_responder,omitempty"`
	Carried
}

// Party is the signer or the recipient.
type Party struct {
	URI string `json:"uri,omitempty"`
	UID string `json:"uid,omitempty"`
	KMS string `json:"kms"`
}

// MasterKey is the SRTP master key and salt of one direction, in hex.
type MasterKey struct {
	Key  string `json:"key"`
	Salt string `json:"salt"`
}

// purposes names the tags of TS 33.180 annex G.
var purposes = map[uint8]string{0: "GMK", 1: "PCK", 2: "CSK", 3: "SPK", 4: "MKFC", 5: "MSCCK", 6: "MuSiK"}

// Inspect describes a message without verifying it. now settles its NTP era.
func Inspect(message []byte, now time.Time) (*Report, error) {
	m, err := mikey.Parse(message)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", security.ErrMalformed, err)
	}
	party := func(p mikey.Party) Party { return Party{p.URI, hex.EncodeToString(p.UID), p.KMS} }
	report := &Report{
		KeyID:     fmt.Sprintf("%08x", uint32(m.KeyID)),
		Purpose:   cmp.Or(purposes[m.KeyID.Purpose()], "unknown"),
		Time:      m.Time.Near(now),
		Rand:      hex.EncodeToString(m.Rand),
		Initiator: party(m.Initiator),
		Responder: party(m.Responder),
		Payloads:  m.Payloads,
	}
	if m.Unsupported != nil {
		report.Unsupported = m.Unsupported.Error()
	}
	return report, nil
}

// Opening says how to open a message.
type Opening struct {
	// KeyFiles are KMS responses, with the recipient's keys among them.
	KeyFiles []string
	// Caller is the signer, and is needed if the message hides it.
	Caller   string
	ShowKeys bool
}

// Open does what the recipient would have done when the message was sent.
func Open(message []byte, now time.Time, o Opening) (*Report, error) {
	report, err := Inspect(message, now)
	if err != nil {
		return nil, err
	}
	caller := cmp.Or(o.Caller, report.Initiator.URI)
	if caller == "" {
		return nil, errors.New("the message hides its caller; name the caller or signer with --caller")
	}
	keyring, err := readKeyring(o.KeyFiles, report.Time)
	if err != nil {
		return nil, err
	}
	open := report.openCarried
	if report.Purpose == purposes[mikey.PurposePCK] {
		open = report.openCall
	}
	if err := open(keyring, message, caller, o.ShowKeys); err != nil {
		return nil, err
	}
	report.Verified = true
	report.Initiator.URI, report.Responder.URI = caller, string(keyring.Summary().User)
	return report, nil
}

func (r *Report) openCall(keyring *security.Keyring, message []byte, caller string, showKeys bool) error {
	keys, err := keyring.Open(security.UserID(caller), message, r.Time)
	if err == nil && showKeys {
		r.FromInitiator = &MasterKey{hex.EncodeToString(keys.ReceiveKey[:]), hex.EncodeToString(keys.ReceiveSalt[:])}
		r.FromResponder = &MasterKey{hex.EncodeToString(keys.SendKey[:]), hex.EncodeToString(keys.SendSalt[:])}
	}
	return err
}

// readKeyring takes the files in any order, as one response.
func readKeyring(paths []string, at time.Time) (*security.Keyring, error) {
	var all kms.Response
	for _, path := range paths {
		document, err := xmltext.ReadFile(path)
		if err != nil {
			return nil, err
		}
		response, err := kms.Parse(document)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		all.Certificates = append(all.Certificates, response.Certificates...)
		all.KeySets = append(all.KeySets, response.KeySets...)
	}
	if len(all.KeySets) == 0 || len(all.Certificates) == 0 {
		return nil, errors.New("--keys must give the recipient's key set and its KMS's certificate; repeat it for several files")
	}
	user := all.KeySets[0].User
	keyring := security.NewKeyring(security.UserID(user))
	_, err := keyring.Import(all.Marshal(user, at), at)
	return keyring, err
}

// Print writes the report for people.
func (r *Report) Print(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(name, format string, args ...any) { fmt.Fprintf(table, name+"\t"+format+"\n", args...) }
	if r.Group != "" {
		row("Document of", "%q", r.Group)
	}
	row("Key ID", "%s (%s)", r.KeyID, r.Purpose)
	row("Time", "%s", r.Time.Format(time.RFC3339))
	row("RAND", "%s", r.Rand)
	row("Initiator", "%s", r.Initiator)
	row("Responder", "%s", r.Responder)
	var payloads []string
	for _, p := range r.Payloads {
		payloads = append(payloads, fmt.Sprintf("%s(%d)", p.Name, p.Length))
	}
	row("Payloads", "%s", strings.Join(payloads, " "))
	if r.Unsupported != "" {
		row("Unsupported", "%s", r.Unsupported)
	}
	if r.Verified {
		row("Signature", "good, and the key is recovered")
	} else {
		row("Signature", "not checked")
	}
	if r.FromInitiator != nil {
		row("From initiator", "key %s salt %s", r.FromInitiator.Key, r.FromInitiator.Salt)
		row("From responder", "key %s salt %s", r.FromResponder.Key, r.FromResponder.Salt)
	}
	r.print(row)
	return table.Flush()
}

// String quotes the names, which a stranger chose and which go to a terminal.
func (p Party) String() string {
	name := strconv.Quote(p.URI)
	if p.URI == "" {
		name = "hidden, UID " + p.UID
	}
	return fmt.Sprintf("%s, KMS %q", name, p.KMS)
}
