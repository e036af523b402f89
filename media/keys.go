package media

import "fmt"

// SRTPKeys protects one end of a call with AEAD_AES_128_GCM. Printing, logging or
// marshalling it shows only the MKI.
type SRTPKeys struct {
	SendKey, ReceiveKey   [16]byte
	SendSalt, ReceiveSalt [12]byte
	MKI                   [4]byte
}

// Format hides the keys from every verb of fmt.
func (k SRTPKeys) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "SRTP keys with MKI %x", k.MKI) }

// MarshalText hides the keys from slog, JSON and YAML.
func (k SRTPKeys) MarshalText() ([]byte, error) { return fmt.Append(nil, k), nil }
