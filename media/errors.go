package media

import "errors"

var (
	// ErrNoFloor refuses speech while the stream is shut.
	ErrNoFloor = errors.New("the floor is not held: press PTT and wait for the grant")
	// ErrBadFrame refuses a frame of the wrong size, or of a codec or mode that the
	// call did not agree on.
	ErrBadFrame = errors.New("frame cannot be sent")
	// ErrBacklogFull refuses speech beyond MaxBacklog.
	ErrBacklogFull = errors.New("too much speech is waiting to be sent: write at real-time pace, or use Play")
	// ErrPlaying refuses speech while a clip is being played.
	ErrPlaying = errors.New("a clip is being played on this call: wait for it to end")
	// ErrNoVocoder refuses PCM on a call that has only AMR-WB.
	ErrNoVocoder = errors.New("the call has only AMR-WB and no vocoder is loaded: see package amrwb, or write coded frames")
	// ErrMalformed marks a packet that does not parse, or whose payload type was not
	// agreed on.
	ErrMalformed = errors.New("malformed media packet")
	// ErrUnauthentic marks a packet of a protected call that is forged, damaged,
	// replayed or in clear.
	ErrUnauthentic = errors.New("media packet failed authentication")
)
