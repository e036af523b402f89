package lab

import (
	"time"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
)

// message gives a MESSAGE to the service that it is for.
func (s *Server) message(now time.Time, u *user, r *request) reply {
	switch r.body.Service() {
	case sipbody.GroupSelectionRequest, sipbody.GroupSelectionResponse:
		return s.passSelection(u, r)
	case sipbody.ServiceAlert:
		return s.alert(now, u, r)
	case sipbody.ServiceLocation:
		return s.located(now, u, r)
	}
	if r.body.Info.Named() != "" {
		return unknownService()
	}
	return status(415, sipua.Header("Accept", sipbody.TypeInfo+", "+sipbody.TypeLocation))
}

func unknownService() reply {
	return reply{Response: sipua.Response{Status: 488, Reason: "Unknown Request Type"}}
}
