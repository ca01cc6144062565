package overlay

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const nodes = "id,city,Country Code,continent\n7,Oslo,NO,EU\na,Turin,IT,EU\nb,\"Portland, OR\",us,NA\n"

func load(t testing.TB, matrix string) (*Underlay, error) {
	dir := t.TempDir()
	for name, content := range map[string]string{matrixName: matrix, nodesName: nodes} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return Load(dir)
}

func TestAMatrixAsPeopleSaveIt(t *testing.T) {
	for _, matrix := range []string{
		"id,a,b\na,0,150.5\nb,150.5,0\n",
		"\ufeffsep=;\r\n;a;b;\r\nb;150,5;0;\r\na;0;150,5;\r\n;;;\r\n",
		"# July\nid\ta\tb\na\t\t150.5\nb\tNaN",
	} {
		u, err := load(t, matrix)
		if err != nil {
			t.Fatalf("%q: %v", matrix, err)
		}
		if got := fmt.Sprint(u.RoundTrips, u.Cities[1].Geo.Country); got != "[[0s 150.5ms] [150.5ms 0s]]US" {
			t.Errorf("%q gives %s", matrix, got)
		}
	}
}

func TestNumbersAsSpreadsheetsWriteThem(t *testing.T) {
	for _, c := range []struct{ there, back, want string }{
		{"1,230.5", "n/a", "1.2305s 1.2305s"},
		{"1,230", "0.5", "1.23s 500µs"},
		{"1,250", "0,5", "1.25ms 500µs"},
		{"1.230,5", "1\u00a0230,5", "1.2305s 1.2305s"},
		{"1.2305E+03", "#N/A", "1.2305s 1.2305s"},
	} {
		u, err := load(t, fmt.Sprintf("id;a;7.0\na;0;%s\n7E+00;%s;0\n", c.there, c.back))
		if err != nil {
			t.Errorf("%v: %v", c, err)
		} else if got := fmt.Sprint(u.RoundTrips[0][1], u.RoundTrips[1][0]); got != c.want {
			t.Errorf("%v gives %s", c, got)
		}
	}
}

func TestABadMatrixIsNamed(t *testing.T) {
	for matrix, want := range map[string]string{
		"":                         "no header",
		"id,a,b\na,0,1\n":          "must be square",
		"id,a,c\na,0,1\nc,1,0\n":   `line 1: host "c" is not in nodes.csv`,
		"id,a,a\na,0,1\na,1,0\n":   "one column and one row",
		"id,a,b\na,0,1\nb,far,0\n": `line 3: "far" is not a round trip`,
		"id,a,b\na,0,inf\nb,1,0\n": "line 2",
		"id,a,b\na,0,1,2\nb,1,0\n": "more values",
		"id,a,b\na,0,\nb,,0\n":     "either way",
	} {
		if _, err := load(t, matrix); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", matrix, err, want)
		}
	}
}

func FuzzMatrix(f *testing.F) {
	f.Add("id,a,b\na,0,150.5\nb,,0\n")
	f.Fuzz(func(t *testing.T, matrix string) {
		u, err := load(t, matrix)
		for i := 0; err == nil && i < len(u.Cities); i++ {
			for j := range u.Cities {
				if rtt := u.RoundTrips[i][j]; rtt < 0 || rtt > maxRoundTrip {
					t.Fatal(rtt)
				}
			}
		}
	})
}
