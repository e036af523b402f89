package dialog

import "github.com/mcptt-go/mcptt/onnet/internal/inbound"

// Matches reports whether a request belongs to the dialog.
func (d *Dialog) Matches(x *inbound.Exchange) bool { return d.sip.Matches(x.Request) }
