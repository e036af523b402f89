package onnet

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt-go/mcptt/onnet/internal/account"
)

// Protection says what the client-server key (CSK) protects between the client and its
// server (TS 33.180 clause 9). All is off by default. Any of it needs the user's keys.
type Protection struct {
	// Confidentiality encrypts identities, the access token and positions in XML bodies.
	Confidentiality bool `yaml:"confidentiality"`
	// Integrity signs every XML body, and refuses those that are not signed.
	Integrity bool `yaml:"integrity"`
	// FloorControl protects floor control, RTCP, Connect and Disconnect in every call.
	// A protected group's are protected without it.
	FloorControl bool `yaml:"floor_control"`
	// PrivateFloorControl protects them in private calls.
	PrivateFloorControl bool `yaml:"private_floor_control"`
	// ServerIdentity is the URI to which keys are sealed, and which signs those that the
	// server sends; empty is Config.PSI.
	ServerIdentity string `yaml:"server_identity" setting:"restart,file"`
	// MIKEYEncoding is the form in which a key is uploaded; empty is MIKEYBinary.
	MIKEYEncoding MIKEYEncoding `yaml:"mikey_encoding" default:"binary" values:"binary,base64"`
}

// checkIdentity asks for no scheme, since a KMS may know the server by a bare name.
func (p Protection) checkIdentity() error {
	const longest = 255
	if len(p.ServerIdentity) > longest || strings.Contains(p.ServerIdentity, " ") {
		return errors.New("is not one URI: write it as the KMS has it, such as sip:mcptt@example.org")
	}
	return checkPrintable(p.ServerIdentity)
}

func (p Protection) forAccount() account.Protection {
	return account.Protection{
		Confidentiality: p.Confidentiality, Integrity: p.Integrity,
		FloorControl: p.FloorControl || p.PrivateFloorControl, Base64: p.MIKEYEncoding == MIKEYBase64,
	}
}

// MIKEYEncoding is a form of an application/mikey body. Both are read.
type MIKEYEncoding string

// The forms of an application/mikey body.
const (
	MIKEYBinary MIKEYEncoding = "binary"
	MIKEYBase64 MIKEYEncoding = "base64"
)

func (e MIKEYEncoding) check() error {
	if e != "" && e != MIKEYBinary && e != MIKEYBase64 {
		return fmt.Errorf("%q is no encoding: use binary or base64", string(e))
	}
	return nil
}
