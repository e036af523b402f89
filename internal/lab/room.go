package lab

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// ControlRoom serves the View, as a table and as JSON, and takes requests for a position.
// Like the rest of the lab, it admits anyone who can reach it.
func (s *Server) ControlRoom() http.Handler {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		setContent(w, "text/plain; charset=utf-8")
		w.Header().Set("Refresh", "2")
		writeView(w, time.Now(), s.View())
	})
	routes.HandleFunc("GET /users", func(w http.ResponseWriter, _ *http.Request) {
		setContent(w, "application/json")
		_ = json.NewEncoder(w).Encode(append([]UserView{}, s.View()...))
	})
	routes.HandleFunc("POST /locate/{user}", func(w http.ResponseWriter, r *http.Request) {
		switch status := s.RequestLocation(ptt.UserID(r.PathValue("user"))); {
		case status/100 == 2:
			w.WriteHeader(http.StatusAccepted)
		case status == 404:
			http.Error(w, "no such user is in service; give the whole ID, such as sip:ann@example.org", http.StatusNotFound)
		default:
			http.Error(w, fmt.Sprint("the request ended with SIP status ", status), http.StatusBadGateway)
		}
	})
	return http.NewCrossOriginProtection().Handler(routes)
}

func setContent(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}

// writeView needs no escaping, since an ID holds only printable ASCII.
func writeView(w io.Writer, now time.Time, users []UserView) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "USER\tIN SERVICE\tPOSITION\tAGE\tALIASES\tALERTS")
	for _, u := range users {
		service, position, age := "no", "-", "-"
		if u.InService {
			service = "yes"
		}
		if p := u.Position; p != nil {
			position, age = fmt.Sprintf("%.5f %.5f", p.Latitude, p.Longitude), now.Sub(p.Time).Truncate(time.Second).String()
		}
		fmt.Fprintln(table, strings.Join([]string{string(u.User), service, position, age, listed(u.Aliases), listed(u.Alerts)}, "\t"))
	}
	_ = table.Flush() // the reader has gone
}

func listed[ID ~string](ids []ID) string {
	return cmp.Or(strings.TrimSuffix(strings.TrimPrefix(fmt.Sprint(ids), "["), "]"), "-")
}
