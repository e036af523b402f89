//go:build !noamrwb && linux && !android && (amd64 || arm64)

package amrwb

import (
	"errors"
	"fmt"

	"github.com/ebitengine/purego"

	"github.com/mcptt-go/mcptt/media"
)

const (
	// frameRoom exceeds the largest frame. The C functions take no lengths, so they
	// are only ever handed whole buffers.
	frameRoom = 64
	// noData is the header of an empty frame, which makes the decoder conceal.
	noData = 0x7c
	// goodFrame is the Q bit of the header (RFC 4867 5.3).
	goodFrame = 0x04
)

var errMisuse = errors.New("AMR-WB needs an open codec, 320 samples and a mode from 0 to 8")

// libraries holds the functions of enc_if.h and dec_if.h.
type libraries struct {
	encoderInit, decoderInit func() uintptr
	encoderExit, decoderExit func(state uintptr)
	encode                   func(state uintptr, mode int32, pcm *int16, frame *byte, dtx int32) int32
	decode                   func(state uintptr, frame *byte, pcm *int16, badFrame int32)
}

func load() (media.Vocoder, error) { return open("libvo-amrwbenc.so.0", "libopencore-amrwb.so.0") }

func open(encoderFile, decoderFile string) (media.Vocoder, error) {
	l := new(libraries)
	err := bind(encoderFile, map[string]any{"E_IF_init": &l.encoderInit, "E_IF_encode": &l.encode, "E_IF_exit": &l.encoderExit})
	if err == nil {
		err = bind(decoderFile, map[string]any{"D_IF_init": &l.decoderInit, "D_IF_decode": &l.decode, "D_IF_exit": &l.decoderExit})
	}
	if err != nil {
		return nil, fmt.Errorf("%w: install the packages libvo-amrwbenc0 and libopencore-amrwb0 and restart (%w)", ErrUnavailable, err)
	}
	return l, nil
}

func bind(file string, functions map[string]any) error {
	library, err := purego.Dlopen(file, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return err
	}
	for name, function := range functions {
		address, err := purego.Dlsym(library, name)
		if err != nil {
			return err
		}
		purego.RegisterFunc(function, address)
	}
	return nil
}

func (l *libraries) NewEncoder() (media.Encoder, error) {
	return l.newCoder(l.encoderInit, l.encoderExit)
}
func (l *libraries) NewDecoder() (media.Decoder, error) {
	return l.newCoder(l.decoderInit, l.decoderExit)
}

// coder is the state of one encoder or one decoder.
type coder struct {
	*libraries
	state uintptr
	exit  func(uintptr)
	frame [frameRoom]byte
	pcm   [media.FrameSamples]int16
	// repeatable is set while frame holds speech that has been decoded once.
	repeatable bool
}

func (l *libraries) newCoder(start func() uintptr, exit func(uintptr)) (*coder, error) {
	state := start()
	if state == 0 {
		return nil, errors.New("the AMR-WB library is out of memory")
	}
	return &coder{libraries: l, state: state, exit: exit}, nil
}

// Encode leaves DTX off: floor control takes a pause in RTP for the end of speech.
func (c *coder) Encode(dst []byte, pcm []int16, mode media.Mode) ([]byte, error) {
	if c.state == 0 || len(pcm) != media.FrameSamples || mode > media.MaxMode {
		return dst, errMisuse
	}
	copy(c.pcm[:], pcm) // the library may write to its input
	n := c.encode(c.state, int32(mode), &c.pcm[0], &c.frame[0], 0)
	if n <= 0 || n > frameRoom {
		return dst, fmt.Errorf("the AMR-WB encoder failed with %d", n)
	}
	return append(dst, c.frame[:n]...), nil
}

func (c *coder) Decode(pcm []int16, frame []byte) error {
	if c.state == 0 || len(pcm) != media.FrameSamples {
		return errMisuse
	}
	switch {
	case len(frame) > 0 && frame[0]&goodFrame != 0:
		clear(c.frame[copy(c.frame[:], frame):])
		c.repeatable = media.Mode(frame[0]>>3&0x0f) <= media.MaxMode
	case c.repeatable:
		// The library's own concealment all but mutes this frame and the next, so the
		// first of a run of losses is filled with the frame before it.
		c.repeatable = false
	default:
		c.frame = [frameRoom]byte{noData}
	}
	c.decode(c.state, &c.frame[0], &pcm[0], 0)
	return nil
}

func (c *coder) Close() {
	if c.state != 0 {
		c.exit(c.state)
		c.state = 0
	}
}
