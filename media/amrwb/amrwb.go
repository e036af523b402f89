// Package amrwb converts between PCM and AMR-WB with the system's libvo-amrwbenc
// and libopencore-amrwb, which it loads at run time without cgo.
//
// Importing it makes a binary link the C library dynamically. The build tag
// noamrwb drops that for a static build; Load then fails, as it does anywhere but
// on Linux for amd64 and arm64.
package amrwb

import (
	"errors"
	"sync"

	"github.com/mcptt-go/mcptt/media"
)

// ErrUnavailable is wrapped by each error of Load, which also says what to do.
var ErrUnavailable = errors.New("AMR-WB is not available")

var loadOnce = sync.OnceValues(load)

// Load returns the vocoder. The libraries are looked for once in a process.
func Load() (media.Vocoder, error) { return loadOnce() }
