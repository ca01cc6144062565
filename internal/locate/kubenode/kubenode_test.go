package kubenode

import (
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
)

func TestPlace(t *testing.T) {
	const taint = `"spec":{"taints":[{"key":"` + uninitialized + `","effect":"NoSchedule"}]}`
	const labels = `"metadata":{"labels":{"` + regionLabel + `":"eu-west-1","` + zoneLabel + `":"eu-west-1a"}}`
	cases := map[string]struct {
		status     int
		body, want string
		passes     bool
	}{
		"labelled":   {200, "{" + labels + "}", "aws/eu-west-1/eu-west-1a", false},
		"early":      {200, "{" + labels + "," + taint + "}", "aws/eu-west-1/eu-west-1a", false},
		"unlabelled": {200, "{}", "aws/default/default", false},
		"new":        {200, "{" + taint + "}", "by its cloud", true},
		"busy":       {503, "", "HTTP 503", true},
		"forbidden":  {403, "", "ClusterRole", false},
		"garbled":    {200, "<html>", "cannot read", false},
	}
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Authorization"); got != "Bearer secret" {
			t.Errorf("the credentials are %q", got)
		}
		c := cases[path.Base(r.URL.Path)]
		w.WriteHeader(c.status)
		fmt.Fprint(w, c.body)
	}))
	defer server.Close()
	dir := t.TempDir()
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	if err := errors.Join(os.WriteFile(filepath.Join(dir, "token"), []byte("secret\n"), 0o600), os.WriteFile(filepath.Join(dir, "ca.crt"), certificate, 0o600)); err != nil {
		t.Fatal(err)
	}
	cluster, err := Open(server.Listener.Addr().String(), dir, new(net.Dialer).DialContext)
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range cases {
		got, err := cluster.Place(t.Context(), "aws", name)
		if !strings.Contains(fmt.Sprint(got, err), c.want) || errors.Is(err, ErrNotYet) != c.passes {
			t.Errorf("%s: got %v and %v, want %q", name, got, err, c.want)
		}
	}
}
