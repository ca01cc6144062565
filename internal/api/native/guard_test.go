package native

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"hither/internal/daemon"
)

func TestWhoGetsIn(t *testing.T) {
	const health, public, private = 201, 202, 203
	answering := func(status int) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
	}
	g := guard{token: "secret", hosts: []string{"nas.example"}}
	handler := g.protect(answering(health), answering(public), answering(private))
	const local, file = "http://localhost", "/api/torrents/ab/files/0"
	for name, c := range map[string]struct {
		method, url, token, origin string
		want                       int
	}{
		"the health":              {"GET", local + HealthPath, "", "", health},
		"the dashboard":           {"GET", "http://[::1]:6880/", "", "", public},
		"an unknown name":         {"GET", "http://other.example/", "secret", "", http.StatusForbidden},
		"a configured name":       {"GET", "http://NAS.example./api/summary", "secret", "", private},
		"no token":                {"GET", local + "/metrics", "", "", http.StatusUnauthorized},
		"a wrong token":           {"GET", local + "/api/summary", "secre", "", http.StatusUnauthorized},
		"the dashboard's call":    {"POST", local + "/api/torrents", "secret", local, private},
		"another site's call":     {"POST", local + "/api/torrents", "secret", "http://other.example", http.StatusForbidden},
		"a file's key":            {"GET", local + g.withKey(file), "", "", private},
		"that key for a change":   {"DELETE", local + g.withKey(file), "", "", http.StatusUnauthorized},
		"that key for other data": {"GET", local + "/api/summary?key=" + g.pathKey(file), "", "", http.StatusUnauthorized},
	} {
		request, got := httptest.NewRequest(c.method, c.url, nil), httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+c.token)
		request.Header.Set("Origin", c.origin)
		handler.ServeHTTP(got, request)
		if got.Code != c.want || got.Header().Get("Content-Security-Policy") == "" {
			t.Errorf("%s: got status %d with the headers %v, want %d", name, got.Code, got.Header(), c.want)
		}
	}
}

func TestEachErrorOfTheDaemonHasItsStatus(t *testing.T) {
	for want, err := range map[int]error{
		http.StatusUnprocessableEntity: &daemon.Error{Kind: daemon.Invalid, Message: "why"},
		http.StatusNotFound:            &daemon.Error{Kind: daemon.NotFound, Message: "why"},
		http.StatusConflict:            fmt.Errorf("wrapped: %w", &daemon.Error{Kind: daemon.Conflict, Message: "why"}),
		http.StatusInternalServerError: errors.New("why"),
	} {
		if status, message := statusOf(err); status != want || message != "why" {
			t.Errorf("%v gives %d and %q, want %d", err, status, message, want)
		}
	}
}

func TestATokenIsMadeOnceAndAShortOneIsRefused(t *testing.T) {
	folder := t.TempDir()
	first, err := LoadToken(folder)
	if again, errAgain := LoadToken(folder); err != nil || errAgain != nil || again != first {
		t.Errorf("the token was %q and then %q: %v", first, again, errors.Join(err, errAgain))
	}
	if err := os.WriteFile(filepath.Join(folder, TokenFile), []byte("short\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := LoadToken(folder); err == nil {
		t.Error("a short token was accepted")
	}
}
