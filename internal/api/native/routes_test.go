package native

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"hither/internal/pull"
)

var update = flag.Bool("update", false, "rewrite testdata/api.txt")

// An openAPI has the parts of the API's description that programs depend on.
type openAPI struct {
	Paths map[string]map[string]struct {
		Parameters []struct{ Name, In string }
		Responses  map[string]struct{}
	}
	Components struct {
		Schemas map[string]struct{ Properties map[string]struct{} }
	}
}

// outline returns a line for each route with its parameters and statuses, and a line for each
// type with its fields.
func (api openAPI) outline() string {
	var lines []string
	for path, byMethod := range api.Paths {
		for method, op := range byMethod {
			words := []string{path, strings.ToUpper(method)}
			for _, p := range op.Parameters {
				words = append(words, p.In+":"+p.Name)
			}
			lines = append(lines, fmt.Sprint(strings.Join(words, " "), " ", slices.Sorted(maps.Keys(op.Responses))))
		}
	}
	for name, schema := range api.Components.Schemas {
		lines = append(lines, fmt.Sprint(name, " ", slices.Sorted(maps.Keys(schema.Properties))))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n") + "\n"
}

// Scripts depend on these names, and renaming a Go type or a tag can change one by accident.
func TestTheRoutesAndFieldsAreThePublishedOnes(t *testing.T) {
	mux, response := http.NewServeMux(), httptest.NewRecorder()
	registerRoutes(mux, nil, guard{}, pull.Local{}) // The description needs no daemon.
	mux.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/api/openapi.json", nil))
	var api openAPI
	if err := json.Unmarshal(response.Body.Bytes(), &api); err != nil {
		t.Fatal(err)
	}

	const golden = "testdata/api.txt"
	got := api.outline()
	if *update {
		if err := os.WriteFile(golden, []byte(got), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(golden)
	if err != nil {
		t.Fatal(err)
	}
	if got != string(want) {
		t.Errorf("the API differs from %s; if that is intended, run this test with -update. It is:\n%s", golden, got)
	}
}
