package sipbody

import (
	"fmt"
	"strings"

	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// SessionType is the session-type of mcptt-info.
type SessionType string

// The session types that we take part in.
const (
	Prearranged SessionType = "prearranged"
	Chat        SessionType = "chat"
	Private     SessionType = "private"
)

// AmbientListening is a call that would open the microphone unseen (11.1.6).
const AmbientListening SessionType = "ambient-listening"

// Supported reports whether we take part in a call of this type. Without one, the
// identities tell.
func (t SessionType) Supported() bool {
	return t == "" || t == Prearranged || t == Chat || t == Private
}

// Flag is an indicator, for which absent differs from false.
type Flag string

// The values of a Flag.
const (
	Absent Flag = ""
	False  Flag = "false"
	True   Flag = "true"
)

// FlagOf returns True or False.
func FlagOf(b bool) Flag {
	if b {
		return True
	}
	return False
}

// Info is an mcptt-info document (TS 24.379 annex F.1). An empty field is absent.
type Info struct {
	AccessToken   ptt.Secret
	SessionType   SessionType
	RequestURI    ptt.Target
	CallingUser   ptt.UserID
	CalledParty   ptt.UserID
	CallingGroup  ptt.GroupID
	Emergency     Flag
	Alert         Flag
	ImminentPeril Flag
	Broadcast     bool
	Organization  string
	// OriginatedBy owns the alert that is being cancelled, or that a relay forwards.
	OriginatedBy ptt.UserID
	ClientID     string
	// AlertReceived is the server's receipt for an alert or its cancellation.
	AlertReceived Flag
	Ext
}

// Kind returns the kind of call that the document describes, or "" if it names
// none that we know.
func (i *Info) Kind() ptt.Kind {
	switch {
	case i.SessionType == Private:
		return ptt.KindPrivate
	case i.SessionType == Chat:
		return ptt.KindChat
	case i.SessionType != Prearranged:
		return ""
	case i.Broadcast:
		return ptt.KindBroadcast
	}
	return ptt.KindGroup
}

// SetKind is the reverse of Kind.
func (i *Info) SetKind(kind ptt.Kind) {
	i.SessionType, i.Broadcast = Prearranged, kind == ptt.KindBroadcast
	switch kind {
	case ptt.KindPrivate:
		i.SessionType = Private
	case ptt.KindChat:
		i.SessionType = Chat
	}
}

func (i *Info) marshal() []byte {
	const uri, text, boolean = "mcpttURI", "mcpttString", "mcpttBoolean"
	w := newWriter()
	w.start("mcpttinfo", "xmlns", "urn:3gpp:ns:mcpttInfo:1.0")
	w.start("mcptt-Params")
	w.wrapped("mcptt-access-token", text, string(i.AccessToken))
	w.plain("session-type", string(i.SessionType))
	w.wrapped("mcptt-request-uri", uri, string(i.RequestURI))
	w.wrapped("mcptt-calling-user-id", uri, string(i.CallingUser))
	w.wrapped("mcptt-called-party-id", uri, string(i.CalledParty))
	w.wrapped("mcptt-calling-group-id", uri, string(i.CallingGroup))
	w.wrapped("emergency-ind", boolean, string(i.Emergency))
	w.wrapped("alert-ind", boolean, string(i.Alert))
	w.wrapped("imminentperil-ind", boolean, string(i.ImminentPeril))
	if i.Broadcast {
		w.plain("broadcast-ind", "true")
	}
	w.plain("mc-org", i.Organization)
	w.wrapped("originated-by", uri, string(i.OriginatedBy))
	w.wrapped("mcptt-client-id", text, i.ClientID)
	w.wrapped("alert-ind-rcvd", boolean, string(i.AlertReceived))
	i.write(w)
	w.end("mcptt-Params", "mcpttinfo")
	return w.Bytes()
}

func (r *reader) readInfo(root *xmltext.Element) (*Info, error) {
	params := levelsOf(root)
	var err error
	anyText := func(name string) string {
		e := params.first(name)
		if encrypted(e) {
			err = ErrEncrypted
		}
		return unwrap(e)
	}
	// Names outlive the message, in calls, alerts, events and the history.
	text := func(name string) string {
		value := anyText(name)
		if len(value) > MaxValue && err == nil {
			err = fmt.Errorf("%w: %s has %d octets, at most %d", ErrTooLarge, name, len(value), MaxValue)
		}
		return value
	}
	flag := func(name string) Flag {
		switch strings.ToLower(text(name)) {
		case "":
			return Absent
		case "true", "1":
			return True
		case "false", "0":
			return False
		case "yes", "on":
			r.Lapsed = true
			return True
		case "no", "off":
			r.Lapsed = true
			return False
		}
		if err == nil {
			err = fmt.Errorf("%w: %s is neither true nor false", ErrMalformed, name)
		}
		return Absent
	}
	info := &Info{
		AccessToken:   ptt.Secret(anyText("mcptt-access-token")),
		SessionType:   SessionType(strings.ToLower(text("session-type"))),
		RequestURI:    ptt.Target(text("mcptt-request-uri")),
		CallingUser:   ptt.UserID(text("mcptt-calling-user-id")),
		CalledParty:   ptt.UserID(text("mcptt-called-party-id")),
		CallingGroup:  ptt.GroupID(text("mcptt-calling-group-id")),
		Emergency:     flag("emergency-ind"),
		Alert:         flag("alert-ind"),
		ImminentPeril: flag("imminentperil-ind"),
		Broadcast:     flag("broadcast-ind") == True,
		Organization:  text("mc-org"),
		OriginatedBy:  ptt.UserID(text("originated-by")),
		ClientID:      text("mcptt-client-id"),
		AlertReceived: flag("alert-ind-rcvd"),
	}
	if err == nil {
		// An emergency must get through without the extensions, such as the sender's alias.
		if info.read(text, flag); err != nil && (info.Alert == True || info.Emergency == True || info.ImminentPeril == True) {
			info.Ext, r.Lapsed, err = Ext{}, true, nil
		}
	}
	if params.first("ambient-listening-type") != nil {
		info.SessionType = AmbientListening // whatever it calls itself
	}
	return info, err
}
