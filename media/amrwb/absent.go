//go:build noamrwb || !linux || android || !(amd64 || arm64)

package amrwb

import (
	"fmt"

	"github.com/mcptt-go/mcptt/media"
)

func load() (media.Vocoder, error) {
	return nil, fmt.Errorf("%w in this build: build for Linux on amd64 or arm64 without the tag noamrwb and install "+
		"libvo-amrwbenc0 and libopencore-amrwb0, or supply a media.Vocoder", ErrUnavailable)
}
