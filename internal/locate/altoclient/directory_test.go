package altoclient

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"hither/internal/wire/alto"
)

// directories serves, at each path, a directory with those resources.
func directories(resources map[string]string) *http.Client {
	return &http.Client{Transport: &otherServer{refuse: func(w http.ResponseWriter, r *http.Request) {
		switch listed, ok := resources[r.URL.Path]; {
		case r.URL.Path == "/old":
			http.Redirect(w, r, "/new/root", http.StatusTemporaryRedirect)
		case ok:
			w.Header().Set("Content-Type", alto.MediaDirectory)
			fmt.Fprintf(w, `{"meta":{"cost-types":{"c":{"cost-mode":"ordinal","cost-metric":"routingcost"}}},"resources":{%s}}`, listed)
		default:
			http.NotFound(w, r)
		}
	}}}
}

func listing(uri, mediaType string) string {
	return fmt.Sprintf(`%q:{"uri":%[1]q,"media-type":%q,"capabilities":{"cost-type-names":["c"]}}`, uri, mediaType)
}

func TestDirectoriesMayMoveAndDelegate(t *testing.T) {
	client := directories(map[string]string{
		"/new/root":      listing("gone", alto.MediaDirectory) + "," + listing("more/here", alto.MediaDirectory),
		"/new/more/here": listing("costs", alto.MediaEndpointCost),
		"/loop":          listing("loop", alto.MediaDirectory),
	})
	for path, want := range map[string]string{"/old": "http://alto.example/new/more/costs", "/loop": errNoCosts.Error(), "/none": "HTTP 404"} {
		root, _ := ParseURL("alto.example" + path)
		s, err := discover(t.Context(), client, root)
		got := fmt.Sprint(err)
		if err == nil {
			got = s.costs
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%s leads to %s, want %s", path, got, want)
		}
	}
}

func TestADirectoryIsNotTakenForCosts(t *testing.T) {
	s := server{client: directories(map[string]string{"/costs": ""}), costs: "http://alto.example/costs"}
	if _, err := s.rate(t.Context(), []netip.Addr{host(1)}); err == nil || !strings.Contains(err.Error(), alto.MediaDirectory) {
		t.Errorf("got %v", err)
	}
}
