package deploy

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"hither/internal/cli"
	"hither/internal/core/overload"
	"hither/internal/fleet/keys"
	"hither/internal/locate"
	"hither/internal/server/shield"
	"hither/internal/wire/announce"
)

const anyPort = "127.0.0.1:0"

var anAnnounce = (&announce.Request{InfoHash: [20]byte{1}, Port: 1, Left: 1}).URL(&url.URL{Path: "/announce"})

// scrapeServers runs each server on loopback, and returns all their metrics. Some export a
// series only once it has counted something, so those get a request first.
func scrapeServers(t *testing.T) string {
	t.Helper()
	state := t.TempDir()
	key := filepath.Join(state, "fleet.key")
	if err := os.WriteFile(key, []byte(keys.NewSecret()), 0o600); err != nil {
		t.Fatal(err)
	}
	daemon := serve(t, "daemon", "--api", anyPort, "--offline", "--state", state, "--dir", state, "--fleet-key", key)
	token := strings.TrimSpace(read(t, filepath.Join(state, "daemon", "token")))

	tracker := serve(t, "tracker", "--state", state)
	retracker := serve(t, "shield", "--state", state, "--upstream", tracker)
	get(t, retracker+anAnnounce, "")

	// This router never speaks, but the server still exports metrics for it.
	router, err := net.Listen("tcp", anyPort)
	if err != nil {
		t.Fatal(err)
	}
	defer router.Close()
	isp := serve(t, "isp", "--local", "198.51.100.0/24", "--bgp", router.Addr().String(), "--bgp-as", "64500")
	get(t, isp+"/directory", "")

	var metrics strings.Builder
	metrics.WriteString(get(t, daemon+"/metrics", token))
	for _, server := range []string{tracker, retracker, isp, serveGatewayMetrics(t)} {
		metrics.WriteString(get(t, server+"/metrics", ""))
	}
	return metrics.String()
}

// serve runs a command until the test ends, and returns the URL at which it serves HTTP.
func serve(t *testing.T, args ...string) string {
	t.Helper()
	printed, stdout := io.Pipe()
	root := cli.Tree(stdout, t.Output())
	root.SetArgs(append(args, "--listen", anyPort, "--json", "--config", os.DevNull))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		stdout.CloseWithError(root.ExecuteContext(t.Context()))
	}()
	t.Cleanup(func() {
		printed.Close()
		<-ended
	})
	var listening struct{ API, Address string }
	if err := json.NewDecoder(printed).Decode(&listening); err != nil {
		t.Fatalf("%s: %v", args[0], err)
	}
	if listening.API != "" {
		return listening.API
	}
	return "http://" + listening.Address
}

// serveGatewayMetrics returns the URL of a shield that has seen an announce go by. It is
// given a capture, since only root can watch an interface.
func serveGatewayMetrics(t *testing.T) string {
	t.Helper()
	packet := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true},
		&layers.IPv4{Version: 4, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}},
		&layers.TCP{SrcPort: 50000, DstPort: 6969, ACK: true},
		gopacket.Payload("GET "+anAnnounce+" HTTP/1.1\r\nHost: tracker\r\n\r\n"))
	var capture bytes.Buffer
	w, size := pcapgo.NewWriter(&capture), len(packet.Bytes())
	err = errors.Join(err, w.WriteFileHeader(uint32(size), layers.LinkTypeRaw),
		w.WritePacket(gopacket.CaptureInfo{CaptureLength: size, Length: size}, packet.Bytes()))
	if err != nil {
		t.Fatal(err)
	}

	locator, err := locate.New(locate.Config{})
	if err != nil {
		t.Fatal(err)
	}
	s := shield.New(shield.Config{
		Policy:  overload.Policy{HighRate: 10, HighWait: time.Minute, Window: time.Second},
		Locator: locator, Log: slog.New(slog.DiscardHandler),
	})
	if err := s.Replay(t.Context(), &capture); err != nil {
		t.Fatal(err)
	}
	server := httptest.NewServer(s.Metrics())
	t.Cleanup(server.Close)
	return server.URL
}

func get(t *testing.T, link, token string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, link, nil)
	if err != nil {
		t.Fatal(err)
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("GET %s: %s, %q, %v", link, response.Status, body, err)
	}
	return string(body)
}
