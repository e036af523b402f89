package sipbody

// ReferTo returns the entry as the URI of a Refer-To header, which stands for one
// INVITE with no list around it (TS 24.379 10.1.1.2.4.2).
func (e *Entry) ReferTo() string { return e.uri() }

// ParseReferTo is the reverse of ReferTo.
func ParseReferTo(uri string) (Entry, error) { return readEntry(uri) }
