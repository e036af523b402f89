package ptt

import "time"

// CSK describes the client-server key that signalling is sent under. It holds no secret.
type CSK struct {
	// ID is the CSK-ID, in hexadecimal.
	ID    string    `json:"id"`
	Since time.Time `json:"since"`
	// Downloaded is set if the server made the key, and not the client.
	Downloaded bool `json:"downloaded"`
}
