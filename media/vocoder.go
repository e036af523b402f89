package media

// Vocoder converts between PCM and AMR-WB. Package amrwb has one for desktop
// Linux; a vendor supplies its own for a DSP or a licensed library. Its methods
// may be called concurrently. An Encoder or a Decoder serves one talk burst, and
// is used by one goroutine at a time.
type Vocoder interface {
	NewEncoder() (Encoder, error)
	NewDecoder() (Decoder, error)
}

// Encoder turns PCM into frames.
type Encoder interface {
	// Encode appends the frame for FrameSamples of PCM, as Frame.Data holds it.
	Encode(dst []byte, pcm []int16, mode Mode) ([]byte, error)
	Close()
}

// Decoder turns frames into PCM.
type Decoder interface {
	// Decode fills FrameSamples of PCM. A nil frame was lost and is to be concealed.
	Decode(pcm []int16, frame []byte) error
	Close()
}

// newEncoder and newDecoder take the vocoder for AMR-WB, which may be nil.
func newEncoder(c Codec, amrwb Vocoder) (Encoder, error) {
	switch {
	case c != AMRWB:
		return newG711Encoder(c), nil
	case amrwb == nil:
		return nil, ErrNoVocoder
	}
	return amrwb.NewEncoder()
}

func newDecoder(c Codec, amrwb Vocoder) (Decoder, error) {
	switch {
	case c != AMRWB:
		return newG711Decoder(c), nil
	case amrwb == nil:
		return nil, ErrNoVocoder
	}
	return amrwb.NewDecoder()
}

// quietLevel is the RMS below which a frame counts as silence: -45 dBFS.
const quietLevel = 184

func isQuiet(pcm []int16) bool { return energy(pcm) < quietLevel*quietLevel*int64(len(pcm)) }

func energy(pcm []int16) int64 { return correlation(pcm, pcm) }

func correlation(a, b []int16) (sum int64) {
	for i, s := range a {
		sum += int64(s) * int64(b[i])
	}
	return sum
}

// isQuiet judges a checked frame; AMR-WB marks its own pauses.
func (f Frame) isQuiet() bool {
	if f.Codec == AMRWB {
		return frameTypeOf(f.Data[0]) >= comfortNoise
	}
	var samples [g711FrameSize]int16
	expand(samples[:], f)
	return isQuiet(samples[:])
}
