package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/labstack/echo/v4"

	"github.com/mcptt-go/mcptt/rest/console"
)

func ExampleMount() {
	e := echo.New()
	ptt := e.Group("/ptt") // the group that the rest.API is mounted on
	console.Mount(ptt)

	page := httptest.NewRecorder()
	e.ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/ptt/", nil))
	fmt.Println(page.Code, page.Header().Get("Content-Type"))
	// Output: 200 text/html; charset=utf-8
}
