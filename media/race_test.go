//go:build race

package media

// The race detector makes sync.Pool drop items at random.
func init() { poolsKeepItems = false }
