// Package media carries voice: RTP, codecs and the jitter buffer.
package media

// Codec is a speech codec by its name in SDP.
type Codec string

// The codecs. AMR-WB is the one that MCPTT makes mandatory.
const (
	AMRWB Codec = "AMR-WB"
	PCMU  Codec = "PCMU"
	PCMA  Codec = "PCMA"
)

// SSRC identifies a source of RTP or of floor control messages.
type SSRC uint32

// SRTPKeys protects one end of a call with AEAD_AES_128_GCM.
type SRTPKeys struct {
	SendKey, ReceiveKey   [16]byte
	SendSalt, ReceiveSalt [12]byte
	MKI                   [4]byte
}

// Stream is the RTP session of one call.
type Stream struct{}
