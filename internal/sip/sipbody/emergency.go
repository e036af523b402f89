package sipbody

import "regexp"

// firstToAnswer is a private call to whoever answers first (TS 24.379 11.1.1).
const firstToAnswer SessionType = "first-to-answer"

var aboutEmergency = regexp.MustCompile(`alert|emergency|peril`)

// PreferEmergency removes the types for which news of an emergency would be refused, and
// reports whether there were any. isCall is for a request that starts or changes a call.
// A false indicator counts for less, since some peers write every one into every document.
func (i *Info) PreferEmergency(isCall, inDialog bool) (lapsed bool) {
	if !i.Indicates() {
		return false
	}
	before := *i
	raises := i.Alert == True || isCall && (i.Emergency == True || i.ImminentPeril == True)
	if raises || aboutEmergency.MatchString(string(i.Named())) {
		i.RequestType, i.ResponseType = "", ""
	}
	switch {
	case i.SessionType == firstToAnswer && (i.Emergency == True || inDialog && i.Emergency == False):
		i.SessionType = Private
	case !isCall && !i.SessionType.Supported():
		i.SessionType = "" // it starts no session
	}
	return *i != before
}
