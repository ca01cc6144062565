package locate

import (
	"strings"
	"testing"

	"hither/internal/core/place"
	"hither/internal/locate/altoclient"
)

// Whatever DNS says, the place and the server that come of it stay the same when read again.
func FuzzRecord(f *testing.F) {
	f.Add("site=as64500/north/turin\nisp=http://192.0.2.1:8181\nally=as64501 type=video up-to=12MB")
	f.Add("isp=alto.example/x?a=b\nv=spf1 -all")
	f.Fuzz(func(t *testing.T, texts string) {
		r, err := parseRecord(strings.Split(texts, "\n"))
		if err != nil {
			return
		}
		if again, err := place.Parse(r.site.String()); r.site.Known() && (err != nil || again != r.site) {
			t.Errorf("%v came back as %v, %v", r.site, again, err)
		}
		if r.server == nil {
			return
		}
		if again, err := altoclient.ParseURL(r.server.String()); err != nil || again.Host != r.server.Host || again.Path != r.server.Path {
			t.Errorf("%v came back as %v, %v", r.server, again, err)
		}
	})
}
