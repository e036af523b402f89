package api

import (
	"strings"
	"testing"
	"time"
)

func TestThePositionIsGivenAndRead(t *testing.T) {
	simulate(t, func(t *testing.T) {
		ann := alone(t)
		ann.want(200, "GET", "/location", "").has(t, `{"reporting":"idle"}`)
		for body, problem := range map[string]string{
			`{"latitude": 60.17}`:                                   "give both",
			`{"latitude": 124.94, "longitude": 60.17}`:              "latitude is not between",
			`{"latitude": "60.17", "longitude": 24.94}`:             "latitude must be",
			`{"latitude": 60.17, "longitude": 24.94, "time": "8h"}`: "time is not",
		} {
			if a := ann.want(400, "PUT", "/location", body).has(t, problem); strings.Contains(string(a.body), "60.17") {
				t.Errorf("the problem quotes the position: %s", a.body)
			}
		}
		ann.want(200, "PUT", "/location", `{"latitude": 60.17, "longitude": 24.94, "altitude": 0, "accuracy": 5}`).
			has(t, `"source":"given"`, `"latitude":60.17`, `"altitude":0`, `"time":"2000-`)
		time.Sleep(time.Minute)
		ann.want(200, "GET", "/location", "").has(t, `"stale":true`, `"latitude":60.17`)
		if status := ann.want(200, "GET", "/status", "").has(t, `"stale":true`); strings.Contains(string(status.body)+ann.log.String(), "60.17") {
			t.Errorf("the position is in the status or the log: %s\n%s", status.body, ann.log)
		}
		ann.want(204, "DELETE", "/location", "")
		ann.want(200, "GET", "/location", "").has(t, `{"reporting":"idle"}`)
	})
}

func tourLocation(t *testing.T, ann *node) {
	ann.want(200, "PUT", "/location", `{"latitude": 0, "longitude": 0}`)
	ann.want(200, "GET", "/location", "").has(t, `"latitude":0`)
	ann.want(204, "DELETE", "/location", "")
}
