//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/internal/agent"
	"hither/internal/api/native"
	"hither/internal/daemon/model"
)

const groups, groupSize = 3, 4

// A member is a daemon on a host of a Network, with its DHT node on.
type member struct {
	peer
	host  lab.Host
	group int
	state string
	web   *http.Client
	base  string
	token string
}

func (s scene) member(host lab.Host, group int, flags ...string) *member {
	m := &member{host: host, group: group, state: s.TempDir(), web: &http.Client{Transport: &http.Transport{DialContext: host.Dial}}}
	at := netip.AddrPortFrom(host.Addr.Addr(), 6880).String()
	m.peer, m.base = s.inDHT(host, append(flags, "--state", m.state), "daemon", "--api", at, "--dir", s.TempDir()), "http://"+at+"/api"
	s.Cleanup(m.web.CloseIdleConnections)
	return m
}

// fetch calls the API, from the member's own host.
func fetch[T any](m *member, path string) (out T) {
	m.s.Helper()
	if m.token == "" {
		m.event("listening")
		m.token = strings.TrimSpace(string(m.s.read(filepath.Join(m.state, "daemon", native.TokenFile))))
	}
	request, err := http.NewRequestWithContext(m.s.ctx, http.MethodGet, m.base+path, nil)
	m.s.check(err)
	request.Header.Set("Authorization", "Bearer "+m.token)
	response, err := m.web.Do(request)
	m.s.check(err)
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK { // a search fails until a DHT node answers
		m.s.check(json.NewDecoder(response.Body).Decode(&out))
	}
	return out
}

func (m *member) do(args ...string) string {
	m.s.Helper()
	process, err := m.host.Start(theLab.Command(m.s.TempDir(), append(args, "--state", m.state)...))
	m.s.check(err)
	p := m.s.adopt(process, "")
	p.exits(0)
	return p.Stdout.String()
}

// eventually repeats a check until it has no complaint.
func (s scene) eventually(complaint func() string) {
	s.Helper()
	for got := complaint(); got != ""; got = complaint() {
		if deadline, _ := s.ctx.Deadline(); time.Until(deadline) < patience/4 {
			s.Fatal(got)
		}
		time.Sleep(500 * time.Millisecond)
	}
}

// finds waits until a search has one result, which passes a test.
func (m *member) finds(query string, test func(agent.Match) bool) (match agent.Match) {
	m.s.Helper()
	m.s.eventually(func() string {
		matches := fetch[[]agent.Match](m, "/search?q="+url.QueryEscape(query))
		if len(matches) != 1 || !test(matches[0]) {
			return fmt.Sprintf("for %q, %s finds %+v", query, m.host.Addr, matches)
		}
		match = matches[0]
		return ""
	})
	return match
}

// heldBy wants the clusters, and not the DHT, to have found a holder.
func heldBy(holder *member, tier string) func(agent.Match) bool {
	return func(m agent.Match) bool { return m.Holder == holder.host.Addr.String() && m.Tier == tier && m.RTT > 0 }
}

// misclustered says how the members' places and paths differ from their groups.
func misclustered(members []*member) string {
	var sites, ids []string
	for _, m := range members {
		sites, ids = append(sites, fetch[model.Summary](m, "/summary").Site), append(ids, fetch[model.Cluster](m, "/cluster").ID)
	}
	for i, a := range members {
		inside, outside := len(ids[i]), 0 // the fewest levels shared within its group, and the most beyond
		for k, b := range members {
			shared := 0
			for shared < len(ids[i]) && ids[i][shared] == ids[k][shared] {
				shared++
			}
			if a.group == b.group {
				inside = min(inside, shared)
			} else {
				outside = max(outside, shared)
			}
			if (a.group == b.group) != (sites[i] == sites[k]) || inside <= outside {
				return fmt.Sprintf("%s and %s are misplaced among %q and %q", a.host.Addr, b.host.Addr, sites, ids)
			}
		}
	}
	return ""
}

func (m *member) isDelegateIn(levels []model.ClusterLevel) bool {
	return slices.ContainsFunc(levels, func(l model.ClusterLevel) bool { return l.Delegate.Address == m.host.Addr.String() })
}

// chooseVictims returns the asker's delegates and the eldest of each group, among them
// the way into the DHT. It spares one of each group, to hold content.
func chooseVictims(asker *member, members []*member) (doomed []*member, spared [groups]*member) {
	levels := fetch[model.Cluster](asker, "/cluster").Levels
	for _, m := range members {
		if m != asker && (spared[m.group] == nil || !m.isDelegateIn(levels)) {
			spared[m.group] = m
		}
	}
	for i, m := range members {
		if m != spared[m.group] && (i < groups || m.isDelegateIn(levels)) {
			doomed = append(doomed, m)
		}
	}
	if !slices.ContainsFunc(doomed, func(m *member) bool { return m.group != asker.group && m.isDelegateIn(levels) }) {
		asker.s.Fatalf("no other group has a delegate in %+v", levels)
	}
	return doomed, spared
}

// Each host has a subnet to itself, so that only round trips show who is with whom.
func TestTwelveDaemonsClusterByDelayAndOutliveTheirDelegates(t *testing.T) {
	s := newScene(t)
	network := s.network()
	var hosts []lab.Host
	for i := range groups * groupSize {
		hosts = append(hosts, s.host(s.site(network, fmt.Sprintf("10.%d.%d.0/24", 1+i%groups, i)), 0))
	}
	for group, delay := range [groups]time.Duration{20 * time.Millisecond, 20 * time.Millisecond, 70 * time.Millisecond} {
		s.check(network.DelayAt(netip.MustParsePrefix(fmt.Sprintf("10.%d.0.0/16", 1+group)), delay))
	}
	var members []*member
	for i, host := range hosts {
		members = append(members, s.member(host, i%groups, via(hosts[0])...))
	}
	s.eventually(func() string { return misclustered(members) })

	asker := members[groups]
	doomed, holders := chooseVictims(asker, members)
	near, middle, far := holders[0], holders[1], holders[2]
	add := func(name string, flags []string, at ...*member) lab.Content {
		content := s.content(lab.Files{name: 100 * kib})
		torrent := s.create(content)
		for _, m := range at {
			m.do(append([]string{"add", torrent.Path, "--dir", content.Dir}, flags...)...)
		}
		return content
	}
	film := add("Sintel.mkv", []string{"--publish", "--tag", "fantasy"}, far, middle, near)
	add("Sintel rushes.mkv", nil, near)
	add("Bunny.ogg", []string{"--publish", "--tag", "comedy"}, far, middle)
	add("Dream.pdf", []string{"--publish", "--tag", "script"}, far)
	searches := func() agent.Match {
		asker.finds("comedy", heldBy(middle, "world")) // the DHT knows no tags
		asker.finds("script document", heldBy(far, "world"))
		return asker.finds("sintel", heldBy(near, "network"))
	}
	searches()

	for _, m := range doomed {
		m.Kill()
	}
	match := searches()
	s.eventually(func() string {
		levels := fetch[model.Cluster](asker, "/cluster").Levels
		if len(levels) == 0 || slices.ContainsFunc(doomed, func(m *member) bool { return m.isDelegateIn(levels) }) {
			return fmt.Sprintf("no backups have taken over in %+v", levels)
		}
		return ""
	})

	if line := asker.do("search", "fantasy"); !strings.Contains(line, "network    "+near.host.Addr.String()) {
		t.Errorf("it printed %q", line)
	}
	dir := s.TempDir()
	asker.do("add", match.Magnet, "--dir", dir)
	s.eventually(func() string {
		if got := fetch[[]model.Torrent](asker, "/torrents")[0]; got.Progress < 1 {
			return fmt.Sprintf("the download stands at %+v", got)
		}
		return ""
	})
	if !slices.Equal(s.read(filepath.Join(dir, "Sintel.mkv")), s.read(film.Path())) {
		t.Error("the copy differs")
	}
}

func TestHopsAreADistanceToo(t *testing.T) {
	s := newScene(t)
	network := s.network()
	here, there := s.host(s.site(network, "10.1.0.0/24"), 0), s.host(s.site(network, "10.2.0.0/24"), 0)
	// A delayed packet passes the router twice.
	for _, inside := range []string{"10.1.0.0/16", "10.2.0.0/16"} {
		s.check(network.DelayAt(netip.MustParsePrefix(inside), time.Millisecond))
	}
	s.inDHT(there, nil, "share", s.content(lab.Files{"a.mkv": 1}).Path(), "--publish", "--tag", "short film").event("sharing")
	asker := s.member(here, 0, append(via(there), "--cluster-distance", "ttl", "--listen", ":6881")...)
	asker.finds("film video", func(m agent.Match) bool { return m.Holder == there.Addr.String() && m.Hops == 2 })
}

func TestWhatADaemonPublishesSurvivesARestart(t *testing.T) {
	s := newScene(t)
	d := s.daemon("--no-dht=false")
	search := func(word string, flags ...string) func() []result {
		return func() []result { return s.results(s.local(), append(via(d.host), flags...), "search", word) }
	}
	name := func(r result) string { return r.Name }
	content := s.content(lab.Files{"Sintel.mkv": 1})
	torrent := s.create(content)
	d.do("add", torrent.Path, "--dir", content.Dir)
	d.do("add", torrent.Path, "--publish", "--tag", "fantasy")
	d.stop()
	d.start()
	s.until("Sintel.mkv", search("fantasy"), name)
	s.until("Sintel.mkv", search("sintel", "--no-clusters"), name)

	d.do("set", torrent.InfoHash, "publish=off")
	if got := d.reaches(model.Seeding)[0]; got.Publish || len(got.Tags) > 0 || len(search("fantasy")()) > 0 {
		t.Errorf("it is still published: %+v", got)
	}
	d.try("add", s.create(s.content(album), "--private", "--tracker", "udp://127.0.0.1:9").Path, "--publish").fails(1, "private torrent cannot be published")
	d.try("add", torrent.Path, "--tag", "fantasy").fails(2, "--tag needs --publish")
	d.try("set", torrent.InfoHash, "tags=fantasy").fails(1, "publish it too")
}
