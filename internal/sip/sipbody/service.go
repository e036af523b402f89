package sipbody

// Service is what a request is for. Most are named by the request-type or
// response-type of mcptt-info, which is read in lower case.
type Service string

// The services that the parts of a body show. Their capitals keep a peer from naming one.
const (
	// ServiceAlert is an alert, a group's emergency or imminent peril, or a receipt.
	ServiceAlert    Service = "Alert"
	ServiceKey      Service = "Key"
	ServiceLocation Service = "Location"
)

// The request and response types that we take part in.
const (
	AliasStatus            Service = "functional-alias-status-determination"
	AliasBinding           Service = "fa-group-binding-req"
	GroupSelectionRequest  Service = "group-selection-change-request"
	GroupSelectionResponse Service = "group-selection-change-response"
)

// Service returns what a MESSAGE with this body is for, or "" if that stands in a
// part that we cannot read, or nowhere.
func (b Body) Service() Service {
	switch info := b.Info; {
	case info.Named() != "":
		return info.Named()
	case info.Indicates():
		return ServiceAlert
	case b.MIKEY != nil:
		return ServiceKey
	case b.Location != nil || b.LocationOrder != nil:
		return ServiceLocation
	case info != nil && b.Skipped == "":
		return ServiceAlert // with no news
	}
	return ""
}

// Named returns the service that the document names, or "". i may be nil.
func (i *Info) Named() Service {
	switch {
	case i == nil:
		return ""
	case i.RequestType != "":
		return i.RequestType
	}
	return i.ResponseType
}

// Indicates reports whether the document has an indicator or a receipt. i may be nil.
func (i *Info) Indicates() bool {
	return i != nil && i.Emergency+i.Alert+i.ImminentPeril+i.AlertReceived+i.EmergencyReceived != Absent
}
