package announcer

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"hither/internal/transport"
	"hither/internal/wire/announce"
)

const (
	passkey = "s3cretpasskey"
	onePeer = "d8:intervali1800e10:tracker id2:id5:peers6:\x0a\x00\x00\x01\x1a\xe1e"
)

var thePeer = netip.MustParseAddrPort("10.0.0.1:6881")

// A client is a running Announcer. Its news are its calls of OnPeers and OnSwitch.
type client struct {
	*Announcer
	news chan string
	stop func()
}

func start(t *testing.T, cfg Config) *client {
	c := &client{news: make(chan string, 100)}
	if !cfg.Local.IsValid() {
		cfg.Local = netip.MustParseAddrPort("[::]:7000")
	}
	if cfg.Progress == nil {
		cfg.Progress = func() Progress { return Progress{Left: 1} }
	}
	cfg.OnPeers = func(peers []netip.AddrPort) { c.news <- fmt.Sprint(peers) }
	cfg.OnSwitch = func() { c.news <- "switch" }
	c.Announcer = New(cfg)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { c.Run(ctx) })
	c.stop = func() { cancel(); running.Wait() }
	t.Cleanup(c.stop)
	return c
}

func tiers(urls ...string) [][]string { return slices.Collect(slices.Chunk(urls, 1)) }

// expect reads c. The time limit only turns a hang into a failure.
func expect(t *testing.T, c <-chan string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		select {
		case got := <-c:
			if !strings.Contains(got, want) {
				t.Fatalf("got %q, want %q", got, want)
			}
		case <-time.After(time.Minute):
			t.Fatalf("got nothing, want %q", want)
		}
	}
}

func (c *client) firstError() error {
	for {
		if s := c.Status()[0]; s.Answered || s.Err != nil {
			return s.Err
		}
		time.Sleep(time.Millisecond)
	}
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func says(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
}

func zipped(s string) string {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	_, _ = io.WriteString(z, s)
	z.Close()
	return b.String()
}

// recorder returns a tracker that reports the chosen parameters of each request.
func recorder(t *testing.T, params ...string) (string, <-chan string) {
	heard := make(chan string, 100)
	return serve(t, func(w http.ResponseWriter, r *http.Request) {
		words := []string{r.UserAgent()}
		for _, p := range params {
			words = append(words, p+"="+r.URL.Query().Get(p))
		}
		heard <- strings.Join(words, " ")
		says(onePeer)(w, r)
	}), heard
}

func TestHTTPDownload(t *testing.T) {
	tracker, heard := recorder(t, "pk", "port", "event", "numwant", "trackerid")
	c := start(t, Config{Tiers: tiers(tracker + "/announce?pk=" + passkey), UserAgent: "test"})
	expect(t, heard, "test pk="+passkey+" port=7000 event=started numwant=1000")
	expect(t, c.news, thePeer.String())
	if got, want := c.Status(), []Status{{Tracker: tracker, Answered: true, Peers: 1}}; !slices.Equal(got, want) {
		t.Errorf("status is %+v", got)
	}
	c.Completed()
	c.stop()
	expect(t, heard, "event=completed", "event=stopped numwant=0 trackerid=id")
}

func TestADownloadThatEndsBeforeItsStartIsAnsweredIsCounted(t *testing.T) {
	for _, everAnswers := range []bool{true, false} {
		heard, ended := make(chan string, 100), make(chan struct{})
		tracker := serve(t, func(w http.ResponseWriter, r *http.Request) {
			event := r.URL.Query().Get("event")
			heard <- event
			if <-ended; event == "started" && !everAnswers {
				<-r.Context().Done()
			}
			says(onePeer)(w, r)
		})
		c := start(t, Config{Tiers: tiers(tracker)})
		expect(t, heard, "started")
		c.Completed()
		close(ended)
		c.stop()
		expect(t, heard, "completed", "stopped")
	}
}

func TestSeedSendsNoCompletion(t *testing.T) {
	tracker, heard := recorder(t, "event")
	c := start(t, Config{Tiers: tiers(tracker), Progress: func() Progress { return Progress{} }})
	expect(t, c.news, thePeer.String())
	c.Completed()
	c.stop()
	expect(t, heard, "event=started", "event=stopped")
}

func TestStarvedAnnouncesAgain(t *testing.T) {
	t.Parallel()
	tracker, heard := recorder(t, "event", "left")
	c := start(t, Config{Tiers: tiers(tracker)})
	expect(t, c.news, thePeer.String())
	c.AskForMore()
	expect(t, heard, "event=started", "event= left=1")
}

func TestNewHintsAreAnnounced(t *testing.T) {
	tracker, heard := recorder(t, "hither_site", "hither_allies")
	c := start(t, Config{Tiers: tiers(tracker), Hints: announce.Hints{Site: "as1"}})
	expect(t, heard, "hither_site=as1 hither_allies=")
	c.SetHints(announce.Hints{Site: "as1/north/a&b", Allies: []string{"as3", "as2"}})
	expect(t, heard, "hither_site=as1/north/a&b hither_allies=as3,as2")
}

func TestSilentTrackerIsPassedOver(t *testing.T) {
	t.Parallel()
	heard := make(chan string, 100)
	silent := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		heard <- r.URL.RawQuery
		<-r.Context().Done()
	})
	c := start(t, Config{Tiers: tiers("wss://localhost", silent, serve(t, says(onePeer)))})
	expect(t, c.news, thePeer.String())
	c.stop()
	if len(heard) != 1 {
		t.Errorf("the silent tracker was asked %d times", len(heard))
	}
}

func TestPrivateSwitch(t *testing.T) {
	first := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("event") == "started" {
			says(onePeer)(w, r)
		}
	})
	c := start(t, Config{Tiers: tiers(first, serve(t, says(onePeer))), Private: true})
	expect(t, c.news, thePeer.String())
	c.Completed()
	expect(t, c.news, "switch", thePeer.String())
}

func TestUnusualReplies(t *testing.T) {
	moved := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Referer() != "" {
			t.Errorf("the redirect gave away %s", r.Referer())
		}
		says(onePeer)(w, r)
	})
	for name, tc := range map[string]struct {
		handler http.HandlerFunc
		want    string
	}{
		"gzip":       {says(zipped(onePeer)), thePeer.String()},
		"redirect":   {http.RedirectHandler(moved, http.StatusFound).ServeHTTP, thePeer.String()},
		"named peer": {says("d5:peersld2:ip9:localhost4:porti7eeee"), "127.0.0.1:7"},
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, start(t, Config{Tiers: tiers(serve(t, tc.handler))}).news, tc.want)
		})
	}
}

func TestErrors(t *testing.T) {
	gone := httptest.NewServer(nil)
	redirect := func(to string) string {
		return serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", to)
			w.WriteHeader(http.StatusFound)
		})
	}
	cases := map[string]string{
		gone.URL:                "refused",
		serve(t, http.NotFound): "HTTP 404 Not Found",
		serve(t, says("d14:failure reason18:bad "+passkey+"\ne")): `refused: "bad ***\n"`,
		serve(t, says(zipped(strings.Repeat("0", 2*maxReply)))):   "larger than 1 MiB",
		redirect("/again"):         "redirected more than 5 times",
		redirect("/%zz" + passkey): "Location",
		"wss://localhost":          "not supported",
		"udp://localhost":          "needs a port",
		"udp://localhost:65536":    "not a tracker's address",
		"localhost":                "not a tracker's address",
	}
	gone.Close()
	for tracker, want := range cases {
		c := start(t, Config{Tiers: tiers(tracker + "/" + passkey + "/announce?pk=" + passkey)})
		if err := c.firstError(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v; want %q", tracker, err, want)
		}
		if text := fmt.Sprint(c.Status()); strings.Contains(text, passkey) {
			t.Errorf("the passkey shows in %s", text)
		}
		c.stop()
	}
}

func listenUDP(t *testing.T, address string) net.PacketConn {
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		t.Skip("this host has no such loopback address:", err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// serveUDP is a tracker that loses the first packet, and sends a stray refusal
// ahead of every reply.
func serveUDP(conn net.PacketConn, peer netip.AddrPort, heard chan<- string) {
	be := binary.BigEndian
	packet := make([]byte, 1500)
	_, _, _ = conn.ReadFrom(packet)
	for {
		n, from, err := conn.ReadFrom(packet)
		if err != nil {
			return
		}
		reply := slices.Clone(packet[8:16]) // These are the action and the transaction.
		if n == 16 {
			heard <- "connect from " + from.String()
			reply = be.AppendUint64(reply, 42)
		} else {
			heard <- fmt.Sprintf("id=%d event=%d want=%d %s", be.Uint64(packet), be.Uint32(packet[80:]), be.Uint32(packet[92:]), packet[100:n])
			reply = announce.AppendCompact(append(reply, make([]byte, 12)...), peer)
		}
		_, _ = conn.WriteTo(be.AppendUint32([]byte{0, 0, 0, 3}, ^be.Uint32(reply[4:])), from)
		_, _ = conn.WriteTo(reply, from)
	}
}

func TestUDPDownload(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct{ tracker, local, peer string }{
		{"127.0.0.1:0", "127.0.0.2:", "10.0.0.1:1"},
		{"[::1]:0", "[::1]:", "[2001:db8::1]:1"},
	} {
		t.Run(tc.tracker, func(t *testing.T) {
			t.Parallel()
			local := netip.MustParseAddrPort(listenUDP(t, tc.local).LocalAddr().String())
			conn := listenUDP(t, tc.tracker)
			heard := make(chan string, 100)
			go serveUDP(conn, netip.MustParseAddrPort(tc.peer), heard)

			c := start(t, Config{Tiers: tiers(fmt.Sprintf("udp://%s/a?k=v", conn.LocalAddr())), Local: local})
			expect(t, c.news, tc.peer)
			c.stop()
			expect(t, heard, "connect from "+tc.local, "id=42 event=2 want=200 /a?k=v", "id=42 event=3 want=0")
		})
	}
}

func TestFamilies(t *testing.T) {
	both, one := []family{ipv4, ipv6}, []family{anyFamily}
	for _, tc := range []struct {
		local, host string
		proxied     bool
		want        []family
	}{
		{"::", "tracker:1", false, both},
		{"0.0.0.0", "tracker:1", false, []family{ipv4}},
		{"::", "tracker:1", true, one},
		{"::", "[::1]:1", false, one},
		{"10.0.0.1", "tracker:1", false, one},
	} {
		if got := families(netip.MustParseAddr(tc.local), &url.URL{Host: tc.host}, tc.proxied); !slices.Equal(got, tc.want) {
			t.Errorf("%+v: got %q", tc, got)
		}
	}
}

func TestNoTrackerIsLinkLocal(t *testing.T) {
	const linkLocal = "169.254.10.10:1"
	onlyLoopback := func(_, address string, _ syscall.RawConn) error {
		if address == linkLocal {
			return errors.New("it would have been called")
		}
		return nil
	}
	redirects := serve(t, http.RedirectHandler("http://"+linkLocal, http.StatusFound).ServeHTTP)
	for _, tracker := range []string{"http://" + linkLocal, "udp://" + linkLocal, redirects} {
		if err := start(t, Config{Tiers: tiers(tracker), Dialer: transport.Dialer{Control: onlyLoopback}}).firstError(); !strings.Contains(fmt.Sprint(err), "link-local") {
			t.Errorf("%s: got %v", tracker, err)
		}
	}
}

func TestOneFamilyIsEnough(t *testing.T) {
	tracker := strings.Replace(serve(t, says(onePeer)), "127.0.0.1", "localhost", 1)
	c := start(t, Config{Tiers: tiers(tracker)})
	if err := c.firstError(); err != nil {
		t.Fatal(err)
	}
	expect(t, c.news, thePeer.String())
}
