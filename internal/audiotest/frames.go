package audiotest

import "math"

// ToneFrames counts the 20 ms frames of pcm that are a Tone of this pitch and
// little else. Unlike Likeness, it does not mind the pauses that a loaded machine
// puts between frames.
func ToneFrames(pcm []int16, hertz float64, rate int) (count int) {
	for size := rate / 50; len(pcm) >= size; pcm = pcm[size:] {
		frame := pcm[:size]
		var sin, cos float64
		for i, sample := range frame {
			s, c := math.Sincos(2 * math.Pi * hertz * float64(i) / float64(rate))
			sin, cos = sin+s*float64(sample), cos+c*float64(sample)
		}
		if share := 2 * (sin*sin + cos*cos) / float64(size) / (dot(frame, frame) + 1); share > 0.8 && Level(frame) > -10 {
			count++
		}
	}
	return count
}
