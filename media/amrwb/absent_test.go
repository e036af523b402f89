//go:build noamrwb || !linux || android || !(amd64 || arm64)

package amrwb

import (
	"errors"
	"testing"
)

func TestLoadFailsInThisBuild(t *testing.T) {
	if v, err := Load(); v != nil || !errors.Is(err, ErrUnavailable) {
		t.Errorf("got %v, %v", v, err)
	}
}
