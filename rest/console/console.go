// Package console is a radio console for the browser: static files that use
// nothing but the API of package rest. docs/console.md is the manual.
package console

import (
	"embed"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/labstack/echo/v4"
)

//go:embed static
var static embed.FS

// policy lets the page load and reach its own origin only. Trusted types make
// the browser refuse any string as markup, so a peer's text can only be text.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes does not ask the system, whose tables may call a module plain text.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".json": "application/json",
	".svg":  "image/svg+xml",
}

// Mount serves the page at the root of the group that a rest.API is mounted on,
// and its files under /console. They hold no data, so they need no token.
func Mount(g *echo.Group) {
	methods := []string{http.MethodGet, http.MethodHead}
	g.Match(methods, "", servePage)
	g.Match(methods, "/", servePage)
	g.Match(methods, "/console/:file", func(c echo.Context) error { return serveFile(c, c.Param("file")) })
}

func servePage(c echo.Context) error {
	// The page's links are relative, so its address must end in a slash. So is
	// the redirect, since a proxy may have taken a prefix off.
	if at := c.Request().URL.Path; !strings.HasSuffix(at, "/") {
		return c.Redirect(http.StatusFound, "./"+url.PathEscape(path.Base(at))+"/")
	}
	return serveFile(c, "index.html")
}

func serveFile(c echo.Context, name string) error {
	header := c.Response().Header()
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "no-cache")
	data, err := static.ReadFile("static/" + name)
	if err != nil {
		return c.String(http.StatusNotFound, "the console has no such file\n")
	}
	return c.Blob(http.StatusOK, contentTypes[path.Ext(name)], data)
}
