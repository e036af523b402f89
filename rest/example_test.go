package rest_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/labstack/echo/v4"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/onnet"
	"github.com/mcptt-go/mcptt/rest"
)

// A host mounts the API under a prefix of its own echo.
func Example() {
	client, err := mcptt.New(mcptt.Config{
		User:  "sip:ann@example.org",
		OnNet: &onnet.Config{Listen: "127.0.0.1:0", Proxy: "sip:127.0.0.1:5060", PSI: "sip:mcptt@example.org"},
	})
	if err != nil {
		log.Fatal(err)
	}
	api, err := rest.New(client, rest.Options{Tokens: []rest.Token{{Secret: "a-long-random-word", Admin: true}}})
	if err != nil {
		log.Fatal(err)
	}
	e := echo.New()
	api.Mount(e.Group("/ptt"))
	// A real host now calls client.Start and e.Start.

	request, reply := httptest.NewRequest(http.MethodGet, "/ptt/api/v1/calls", nil), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer a-long-random-word")
	e.ServeHTTP(reply, request)
	fmt.Print(reply.Code, " ", reply.Body)

	if err := client.Close(); err != nil {
		log.Fatal(err)
	}
	// Output: 200 {"items":[]}
}
