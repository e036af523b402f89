package system

import (
	"strconv"

	"github.com/mcptt-go/mcptt/internal/crypto/kms"
)

// KMS gives the SIP server its own keys.
func (s *System) KMS() (*kms.Lab, error) { return s.keys.kms, nil }

func (d *Directory) protectsSignalling() string { return strconv.FormatBool(!d.ClearSignalling) }
