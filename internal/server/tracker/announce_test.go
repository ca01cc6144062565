package tracker

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"hither/internal/base/serve"
	"hither/internal/server/tracker/swarms"
	"hither/internal/wire/announce"
)

func hostsOf(r announce.Response) string {
	var hosts []string
	for _, peer := range r.Peers {
		hosts = append(hosts, peer.Addr().String())
	}
	return strings.Join(slices.Compact(hosts), " ")
}

func TestAPeerStartsCompletesAndStops(t *testing.T) {
	eachProtocol(t, nil, func(c client) {
		c.fill("10.1.0.1", 1)
		req := leecher(hither, 7)
		if r := c.ask("10.1.0.2", req); hostsOf(r) != "10.1.0.1" || r.Leechers != 2 || r.Interval != 10*time.Minute {
			c.Errorf("a newcomer got %+v", r)
		}
		req.Event, req.Left = announce.Completed, 0
		c.ask("10.1.0.2", req)
		req.Event = announce.Started
		if hostsOf(c.ask("10.1.0.3", req)) != "10.1.0.1" {
			c.Error("a seed was given a seed")
		}
		req.Event = announce.Stopped
		c.ask("10.1.0.3", req)
		if got := c.cfg.scrape(torrent); got != (announce.Counts{Seeds: 1, Leechers: 1, Completed: 1}) {
			c.Errorf("the swarm has %+v", got)
		}
	})
}

func TestNumWant(t *testing.T) {
	eachProtocol(t, nil, func(c client) {
		c.fill("10.1.0.1", 300)
		c.fill("2001:db8::1", 300)
		most6 := map[string]int{"http": 200, "udp": 67}[c.scheme]
		for asked, want := range map[int][2]int{-1: {50, 50}, 0: {0, 0}, 3: {3, 3}, 1 << 30: {200, most6}} {
			req := leecher(hither, 7)
			req.NumWant = asked
			if got := [2]int{len(c.ask("10.1.0.2", req).Peers), len(c.ask("2001:db8:1::2", req).Peers)}; got != want {
				c.Errorf("asked for %d, and got %d by IPv4 and IPv6; want %d", asked, got, want)
			}
		}
	})
}

func TestOnlyStockClientsAreLimited(t *testing.T) {
	eachProtocol(t, nil, func(c client) {
		c.fill("10.3.0.1", 20)
		if r := c.ask("10.1.0.1", leecher(stock, 1)); len(r.Peers) != 2 || r.Interval != time.Minute {
			c.Errorf("a stock client got %d peers, and the interval %v", len(r.Peers), r.Interval)
		}
		if r := c.ask("10.1.0.2", leecher(hither, 1)); len(r.Peers) != 21 || r.Interval != 10*time.Minute {
			c.Errorf("a Hither client got %d peers, and the interval %v", len(r.Peers), r.Interval)
		}
	})
}

func TestHints(t *testing.T) {
	eachProtocol(t, nil, func(c client) {
		hinting := func(site string, allies ...string) announce.Request {
			req := leecher(hither, 1)
			req.Hints, req.NumWant = announce.Hints{Site: site, Allies: allies}, 3
			return req
		}
		c.fill("10.2.0.1", 1)
		c.fill("10.3.0.1", 1)
		c.fill("10.4.0.1", 1)
		c.fill("10.5.0.1", 20)
		if got := hostsOf(c.ask("10.1.0.1", hinting("\x01//", "AS3", "a/b", "as2"))); got != "10.3.0.1 10.2.0.1 10.4.0.1" {
			c.Errorf("with its own allies before the operator's, it got %s", got)
		}
		c.ask("10.1.0.2", hinting("as1/north/milan"))
		c.ask("10.1.0.3", hinting("as1/north/turin"))
		c.ask("10.5.0.2", hinting("as1/north/turin")) // The tracker knows that this host is elsewhere.
		if got := hostsOf(c.ask("10.1.0.4", hinting("as1/north/turin"))); got != "10.1.0.3 10.1.0.2 10.1.0.1" {
			c.Errorf("with its PoP hinted, it got %s", got)
		}
	})
}

func TestPasskeysAndTheAllowList(t *testing.T) {
	guard := func(cfg *Config, store *swarms.Config) { withPasskey(t)(cfg, store); cfg.Allowed = AllowOnly(torrent) }
	eachProtocol(t, guard, func(c client) {
		req := leecher(hither, 1)
		for target, good := range map[string]bool{
			"/" + passkey + "/announce": true, "/announce?passkey=" + passkey: true, "/announce.php?a=b&passkey=" + passkey: true,
			"/announce": false, "/" + passkey[1:] + "/announce": false, "/announce?passkey=": false,
			"/announce?passkey=guess&passkey=" + passkey: false,
		} {
			if _, err := c.try("10.1.0.1", target, req); (err == nil) != good || !good && !strings.Contains(err.Error(), "passkey") {
				c.Errorf("%s: got %v", target, err)
			}
		}
		req.InfoHash[0]++
		if _, err := c.try("10.1.0.1", "/"+passkey+"/announce", req); err == nil || !strings.Contains(err.Error(), "allow list") {
			c.Errorf("another torrent: got %v", err)
		}
		scrape := "/scrape?info_hash=" + url.QueryEscape(string(torrent[:]))
		if body := get(c.http, "10.1.0.1", scrape).Body.String(); !strings.Contains(body, "failure reason") {
			c.Errorf("a scrape with no passkey got %q", body)
		}
		if body := get(c.http, "10.1.0.1", "/"+passkey+scrape).Body.String(); !strings.Contains(body, "10:incompletei1e") {
			c.Errorf("a scrape with a passkey got %q", body)
		}
		if reply := c.exchange("10.1.0.1", scrapePacket(c.connect("10.1.0.1"), torrent[:])); !strings.Contains(string(reply), "passkey") {
			c.Errorf("a UDP scrape got %q", reply)
		}
	})
}

func TestAClientIsToldOfTheLimitThatItMeets(t *testing.T) {
	eachProtocol(t, func(_ *Config, store *swarms.Config) { store.MaxSwarms, store.Index.PerHost = 1, 2 }, func(c client) {
		c.fill("10.1.0.1", 2)
		r := c.ask("10.1.0.1", leecher(hither, 1))
		if r.Leechers != 2 || len(r.Peers) != 2 || c.scheme == "http" && !strings.Contains(r.Warning, "too many peers") {
			c.Errorf("one too many at an address got %+v", r)
		}
		req := leecher(hither, 1)
		req.InfoHash[0]++
		_, err := c.try("10.1.0.2", "/announce", req)
		if refusal, ok := errors.AsType[*announce.Refusal](err); !ok || c.scheme == "http" && refusal.RetryIn != 5*time.Minute {
			c.Errorf("one swarm too many got %v", err)
		}
	})
}

func TestAClaimedAddressIsNotBelieved(t *testing.T) {
	c := client{newFixture(t, func(cfg *Config, _ *swarms.Config) {
		cfg.Proxies.Trusted = serve.Prefixes{netip.MustParsePrefix("10.9.0.0/24")}
	}), "http"}
	req := leecher(hither, 1)
	target := req.URL(&url.URL{Path: "/announce", RawQuery: "ip=10.1.6.6&ipv4=10.1.6.6&ipv6=2001:db8::666"})
	get(c.http, "10.1.0.1", target, string(serve.ForwardedFor), "10.1.6.6")
	r, err := announce.ParseHTTP(get(c.http, "10.9.0.1", target, string(serve.ForwardedFor), "10.1.6.6, 10.4.0.1").Body.Bytes())
	if err != nil || r.ExternalIP.String() != "10.4.0.1" {
		t.Errorf("through a proxy: got %+v, %v", r, err)
	}
	if _, err := announce.ParseHTTP(get(c.http, "10.9.0.1", target, string(serve.ForwardedFor), "unknown").Body.Bytes()); err == nil {
		t.Error("a proxy that names no one was answered")
	}
	packet := req.AppendUDP(nil, &url.URL{}, c.connect("10.3.0.1"), 1)
	copy(packet[84:], []byte{10, 1, 6, 6})
	c.exchange("10.3.0.1", packet)
	if got := hostsOf(c.ask("10.1.0.2", req)); got != "10.1.0.1 10.4.0.1 10.3.0.1" {
		t.Errorf("the swarm has %s", got)
	}
}

func TestBadHTTPGetsAFailureReason(t *testing.T) {
	r, req := newFixture(t, nil), leecher(stock, 1)
	good := req.URL(&url.URL{Path: "/announce"})
	for _, bad := range []*http.Request{
		httptest.NewRequest(http.MethodGet, "/announce", nil),
		httptest.NewRequest(http.MethodGet, "/scrape", nil),
		httptest.NewRequest(http.MethodGet, good+"&x="+strings.Repeat("x", maxTarget), nil),
		httptest.NewRequest(http.MethodPost, good, nil),
	} {
		w := httptest.NewRecorder()
		r.http.ServeHTTP(w, bad)
		if w.Code != http.StatusOK || !strings.HasPrefix(w.Body.String(), "d14:failure reason") {
			t.Errorf("%s %.40s: got %d %q", bad.Method, bad.URL, w.Code, w.Body)
		}
	}
	const counted = `hither_tracker_requests_total{protocol="http",result="malformed"} 4`
	if metrics := get(r.http, "10.1.0.1", "/metrics").Body.String(); !strings.Contains(metrics, counted) || !strings.Contains(metrics, "hither_tracker_peers 0") {
		t.Errorf("the metrics are:\n%s", metrics)
	}
}

func TestProgressSeesEveryBlock(t *testing.T) {
	const block, size = 16 << 10, 1 << 30
	for done := int64(0); done < size; done += block {
		if progress(&announce.Request{Downloaded: done, Left: size - done}) == progress(&announce.Request{Downloaded: done + block, Left: size - done - block}) {
			t.Fatalf("the block at %d changes nothing", done)
		}
	}
}

func TestThePublicSeesNoPasskeyOrWholeInfoHash(t *testing.T) {
	allowList := func(cfg *Config, _ *swarms.Config) { cfg.Allowed = AllowOnly(torrent) }
	for _, c := range []struct {
		name   string
		change func(*Config, *swarms.Config)
		to     audience
		digits int
	}{
		{"an open tracker", nil, everyone, shownDigits},
		{"with an allow list", allowList, everyone, 0},
		{"with passkeys", withPasskey(t), everyone, 0},
		{"its operator", withPasskey(t), operator, 40},
	} {
		r := newFixture(t, c.change)
		_, err := client{r, "http"}.try("10.5.0.1", "/"+passkey+"/announce", leecher(stock, 1))
		check(t, err)
		monitor := newMonitor(r.Server, c.to)
		page := get(monitor, "10.1.0.1", "/").Body.String()
		all := page + get(monitor, "10.1.0.1", "/metrics").Body.String() + get(monitor, "10.1.0.1", "/healthz").Body.String()
		if hash := torrent.String() + "!"; !strings.Contains(page, hash[:c.digits]) || strings.Contains(all, hash[:max(c.digits+1, 6)]) {
			t.Errorf("%s should show %d digits of the info-hash:\n%s", c.name, c.digits, page)
		}
		if strings.Contains(all, passkey) || strings.Contains(page, "<script") || !strings.Contains(page, "&lt;script&gt;x") {
			t.Errorf("%s shows:\n%s", c.name, page)
		}
	}
	public := newMonitor(newFixture(t, nil).Server, healthOnly)
	for path, want := range map[string]int{"/": http.StatusNotFound, "/metrics": http.StatusNotFound, "/healthz": http.StatusOK} {
		if got := get(public, "10.1.0.1", path).Code; got != want {
			t.Errorf("beside a monitor's port, %s gives %d", path, got)
		}
	}
}
