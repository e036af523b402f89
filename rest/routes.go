package rest

import (
	"net/http"
	"strings"
)

const v1 = "/api/v1"

// access says who may use a route.
type access string

const (
	anyone  access = "open"
	readers access = "read-only"
	admins  access = "admin"
)

// hold says which of a token's limited places a request takes while it runs.
type hold int

const (
	holdsStream hold = iota + 1
	holdsSpeech
)

// route is one operation of openapi.yaml.
type route struct {
	method, path string
	access       access
	handle       func(*API, *request) (reply, error)
	// maxBody is maxJSON when left out.
	maxBody int64
	query   []string
	holds   hold
	// webSocket lets the token come in a subprotocol.
	webSocket bool
}

const (
	get   = http.MethodGet
	post  = http.MethodPost
	put   = http.MethodPut
	patch = http.MethodPatch
	del   = http.MethodDelete
)

// routes is the whole API. Listening needs an admin token although it changes
// nothing: a monitoring system has no business hearing a protected call.
var routes = []route{
	{method: get, path: "/healthz", access: anyone, handle: (*API).health},
	{method: get, path: "/readyz", access: anyone, handle: (*API).readiness},
	{method: get, path: "/metrics", access: readers, handle: (*API).metrics},
	{method: get, path: v1 + "/openapi.yaml", access: readers, handle: (*API).description},

	{method: get, path: v1 + "/status", access: readers, handle: (*API).status},
	{method: put, path: v1 + "/mode", access: admins, handle: (*API).setMode},
	{method: get, path: v1 + "/directory", access: readers, handle: (*API).directory},

	{method: post, path: v1 + "/logon", access: admins, handle: (*API).logOn},
	{method: del, path: v1 + "/logon", access: admins, handle: (*API).logOff},
	{method: post, path: v1 + "/logon/browser", access: admins, handle: (*API).beginBrowserLogOn},
	{method: post, path: v1 + "/logon/browser/finish", access: admins, handle: (*API).finishBrowserLogOn},

	{method: get, path: v1 + "/sessions", access: readers, handle: (*API).sessions},
	{method: post, path: v1 + "/sessions", access: admins, handle: (*API).openSession},
	{method: get, path: v1 + "/sessions/{id}", access: readers, handle: (*API).session},
	{method: del, path: v1 + "/sessions/{id}", access: admins, handle: (*API).closeSession},

	{method: get, path: v1 + "/calls", access: readers, handle: (*API).calls},
	{method: post, path: v1 + "/calls", access: admins, handle: (*API).dial},
	{method: get, path: v1 + "/calls/{id}", access: readers, handle: (*API).call},
	{method: del, path: v1 + "/calls/{id}", access: admins, handle: (*API).hangup},
	{method: post, path: v1 + "/calls/{id}/accept", access: admins, handle: (*API).accept},
	{method: post, path: v1 + "/calls/{id}/reject", access: admins, handle: (*API).reject},
	{method: put, path: v1 + "/calls/{id}/priority", access: admins, handle: (*API).setPriority},
	{method: put, path: v1 + "/calls/{id}/ptt", access: admins, handle: (*API).press},
	{method: del, path: v1 + "/calls/{id}/ptt", access: admins, handle: (*API).release},
	{method: post, path: v1 + "/calls/{id}/audio", access: admins, handle: (*API).speak, maxBody: maxWAV, holds: holdsSpeech},
	{method: get, path: v1 + "/calls/{id}/audio", access: admins, handle: (*API).listen, query: []string{"duration"}, holds: holdsStream},
	{method: get, path: v1 + "/calls/{id}/participants", access: readers, handle: (*API).participants},
	{method: post, path: v1 + "/calls/{id}/rejoin", access: admins, handle: (*API).rejoin},
	{method: get, path: v1 + "/voice", access: admins, handle: (*API).voice, holds: holdsStream, webSocket: true},
	{method: get, path: v1 + "/history", access: readers, handle: (*API).history},

	{method: get, path: v1 + "/location", access: admins, handle: (*API).location},
	{method: put, path: v1 + "/location", access: admins, handle: (*API).setPosition},
	{method: del, path: v1 + "/location", access: admins, handle: (*API).clearPosition},

	{method: get, path: v1 + "/aliases", access: readers, handle: (*API).aliases},
	{method: put, path: v1 + "/aliases/{id}", access: admins, handle: (*API).activateAlias},
	{method: del, path: v1 + "/aliases/{id}", access: admins, handle: (*API).deactivateAlias},

	{method: put, path: v1 + "/selection", access: admins, handle: (*API).selectGroup},
	{method: del, path: v1 + "/selection", access: admins, handle: (*API).selectNone},
	{method: post, path: v1 + "/selection/remote", access: admins, handle: (*API).selectFor},
	{method: put, path: v1 + "/ptt", access: admins, handle: (*API).pressButton},
	{method: del, path: v1 + "/ptt", access: admins, handle: (*API).releaseButton},
	{method: post, path: v1 + "/audio", access: admins, handle: (*API).speakByButton, maxBody: maxWAV, holds: holdsSpeech},
	{method: get, path: v1 + "/group-emergencies", access: readers, handle: (*API).groupEmergencies},
	{method: post, path: v1 + "/group-emergencies/end", access: admins, handle: (*API).endGroupEmergency},

	{method: get, path: v1 + "/alerts", access: readers, handle: (*API).alerts},
	{method: post, path: v1 + "/alerts", access: admins, handle: (*API).raiseAlert},
	{method: get, path: v1 + "/alerts/{id}", access: readers, handle: (*API).alert},
	{method: del, path: v1 + "/alerts/{id}", access: admins, handle: (*API).cancelAlert},

	{method: get, path: v1 + "/config", access: readers, handle: (*API).config},
	{method: patch, path: v1 + "/config", access: admins, handle: (*API).patchConfig, query: []string{"dry_run"}},
	{method: post, path: v1 + "/config/documents", access: admins, handle: (*API).importDocument, maxBody: maxDocument, query: []string{"dry_run"}},
	{method: get, path: v1 + "/mo/{path}", access: readers, handle: (*API).leaf},
	{method: put, path: v1 + "/mo/{path}", access: admins, handle: (*API).setLeaf, query: []string{"dry_run"}},
	{method: get, path: v1 + "/keys", access: readers, handle: (*API).keys},
	{method: post, path: v1 + "/keys", access: admins, handle: (*API).importKeys, maxBody: maxDocument},

	{method: get, path: v1 + "/events", access: readers, handle: (*API).events, query: []string{"types"}, holds: holdsStream},
	{method: get, path: v1 + "/trace.pcapng", access: admins, handle: (*API).capture},
}

func (rt route) versioned() bool { return strings.HasPrefix(rt.path, v1) }

func (rt route) changes() bool { return rt.method != get }

// methods adds HEAD to a GET that ends by itself, since health probes use it.
func (rt route) methods() []string {
	if rt.method == get && rt.holds == 0 {
		return []string{get, http.MethodHead}
	}
	return []string{rt.method}
}

var echoParams = strings.NewReplacer("{id}", ":id", "{path}", "*")

func (rt route) echoPath() string { return echoParams.Replace(rt.path) }

// matches reports whether a path is this route's, whatever the method.
func (rt route) matches(path string) bool {
	if before, ok := strings.CutSuffix(rt.path, "{path}"); ok {
		return strings.HasPrefix(path, before)
	}
	before, after, hasID := strings.Cut(rt.path, "{id}")
	if !hasID {
		return path == rt.path
	}
	rest, starts := strings.CutPrefix(path, before)
	id, ends := strings.CutSuffix(rest, after)
	return starts && ends && id != "" && !strings.Contains(id, "/")
}
