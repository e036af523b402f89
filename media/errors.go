package media

import "errors"

var (
	// ErrNoFloor refuses speech while the stream is shut.
	ErrNoFloor = errors.New("the floor is not held: press PTT and wait for the grant")
	// ErrBadFrame refuses a frame of the wrong size, or of a codec or mode that the
	// call did not agree on.
	ErrBadFrame = errors.New("frame cannot be sent")
	// ErrMalformed marks a packet that does not parse, or whose payload type was not
	// agreed on.
	ErrMalformed = errors.New("malformed media packet")
	// ErrUnauthentic marks a packet of a protected call that is forged, damaged,
	// replayed or in clear.
	ErrUnauthentic = errors.New("media packet failed authentication")
)
