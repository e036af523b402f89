package audiotest

import (
	"slices"

	"github.com/mcptt-go/mcptt/internal/tone"
)

// ToneFrames counts the 20 ms frames of 16 kHz PCM that hold a tone. Unlike
// Likeness, it does not mind the pauses that a loaded machine puts between frames.
func ToneFrames(pcm []int16, pitch tone.Pitch) (count int) {
	for frame := range slices.Chunk(pcm, 320) {
		if pitch.In(frame) {
			count++
		}
	}
	return count
}
