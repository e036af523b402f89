// Package buildinfo says which release of this module a program holds, whether
// the program is ours or a host that imports the library.
package buildinfo

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

const module = "github.com/mcptt-go/mcptt"

// version overrides what the Go tool recorded, for a build outside a checkout:
//
//	-ldflags "-X github.com/mcptt-go/mcptt/internal/buildinfo.version=v1.0.0"
var version string

// Info describes a build.
type Info struct {
	Version string `json:"version"`
	// Revision is the commit, where the Go tool recorded one.
	Revision string `json:"revision,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// Read describes the running program.
func Read() Info {
	info := Info{Version: "(devel)", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&build.Main}, build.Deps...) {
			if m.Path == module && m.Version != "" {
				info.Version = m.Version
			}
		}
		for _, s := range build.Settings {
			if s.Key == "vcs.revision" && build.Main.Path == module {
				info.Revision = s.Value
			}
		}
	}
	if version != "" {
		info.Version = version
	}
	return info
}

func (i Info) String() string { return fmt.Sprintf("%s (%s, %s)", i.Version, i.Go, i.Platform) }
