package request

import (
	"errors"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/ptt"
)

// quoting gives the server's words as they are.
type quoting struct{ Errors }

func (quoting) Refusal(_ sip.RequestMethod, _ int, _ Warning, text string) error {
	return errors.New(text)
}

func TestARefusalDoesNotQuoteThePosition(t *testing.T) {
	alert := New(sip.MESSAGE, sipbody.Body{
		Info: &sipbody.Info{Alert: sipbody.True}, Location: &sipbody.Location{Position: &ptt.Location{Latitude: 60.17, Longitude: 24.94}},
	})
	result := refused(alert, sip.NewResponse(403, "5608250,1162288 is outside area 12"), quoting{})
	if got := result.Err.Error(); got != "***,*** is outside area 12" {
		t.Errorf("the user is told %q", got)
	}
}
