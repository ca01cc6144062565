package tracker

import (
	"bytes"
	_ "embed"
	"encoding/hex"
	"html/template"
	"net/http"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"hither/internal/base/text"
	"hither/internal/server/tracker/swarms"
)

const (
	// pageAge is how long a rendered page is reused, so that many visitors cost no more than one.
	pageAge = 2 * time.Second

	// These keep the page short enough to read, and cheap enough to serve to anyone.
	shownSwarms, shownSites, shownSitesOfSwarm = 25, 100, 4

	// shownDigits is how many digits of an info-hash the public sees. They tell torrents apart,
	// and are too few to fetch one.
	shownDigits = 8
)

//go:embed page.html
var pageSource string

// pageTemplate is parsed when it is first needed, since few commands need it.
var pageTemplate = sync.OnceValue(func() *template.Template {
	comma := func(n int) string { return humanize.Comma(int64(n)) }
	return template.Must(template.New("page").Funcs(template.FuncMap{"comma": comma}).Parse(pageSource))
})

// A statusPage shows swarms and peers by site.
type statusPage struct {
	cfg      *Config
	audience audience

	mu    sync.Mutex
	html  []byte
	until time.Time
}

func (p *statusPage) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	html, err := p.current()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(html) // The client may have left.
}

func (p *statusPage) current() ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Now().Before(p.until) {
		return p.html, nil
	}
	var html bytes.Buffer
	if err := pageTemplate().Execute(&html, p.view()); err != nil {
		return nil, err
	}
	p.html, p.until = html.Bytes(), time.Now().Add(pageAge)
	return p.html, nil
}

type pageView struct {
	Health health
	At     string
	Swarms int
	All    spreadView
	// Largest lists the largest swarms. It is empty if Withheld is set, and has shortened
	// info-hashes unless Operator is set.
	Largest            []spreadView
	Withheld, Operator bool
}

type spreadView struct {
	Name                       string
	Seeds, Leechers, Completed int
	Sites                      []siteView
	MoreSites                  int
}

type siteView struct {
	Name                   string // empty for peers whose place is unknown
	Seeds, Leechers, Peers int
	Percent                int // Peers, as a percentage of those of the largest site
}

func (p *statusPage) view() pageView {
	cfg := p.cfg
	o := cfg.Store.Overview(shownSwarms)
	v := pageView{
		Health: healthOf(cfg), At: time.Now().UTC().Format("2006-01-02 15:04:05 UTC"),
		Swarms: o.Swarms, All: viewOf(o.Spread, shownSites), Operator: p.audience == operator,
	}
	if !v.Operator {
		v.Health, v.Withheld = health{Status: v.Health.Status}, cfg.Allowed != nil || cfg.Passkeys != nil
	}
	if v.Withheld {
		return v
	}
	for _, swarm := range o.Largest {
		shown := viewOf(swarm.Spread, shownSitesOfSwarm)
		shown.Name = hex.EncodeToString(swarm.Hash[:])
		if !v.Operator {
			shown.Name = shown.Name[:shownDigits] + "…"
		}
		v.Largest = append(v.Largest, shown)
	}
	return v
}

func viewOf(s swarms.Spread, most int) spreadView {
	v := spreadView{Seeds: s.Seeds, Leechers: s.Leechers, Completed: s.Completed, MoreSites: max(len(s.Sites)-most, 0)}
	for _, site := range s.Sites[:len(s.Sites)-v.MoreSites] {
		peers, largest := site.Seeds+site.Leechers, s.Sites[0].Seeds+s.Sites[0].Leechers
		v.Sites = append(v.Sites, siteView{text.Printable(site.Place.String()), site.Seeds, site.Leechers, peers, 100 * peers / max(largest, 1)})
	}
	return v
}
