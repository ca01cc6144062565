package agent

import (
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"hither/internal/transport"
)

func onLoopback(t *testing.T) Config {
	cfg := Defaults()
	cfg.Listen, cfg.State = netip.MustParseAddrPort("127.0.0.1:0"), t.TempDir()
	return cfg
}

func open(t *testing.T, cfg Config) *Client {
	c, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestAClientHoldsBothItsPortsBeforeItJoinsTheDHT(t *testing.T) {
	cfg := onLoopback(t)
	c := open(t, cfg)
	if conn, err := (transport.Dialer{}).ListenUDP(c.Addr()); err == nil || c.dht.joined() != nil {
		conn.Close()
		t.Fatal("the UDP port is free, or the DHT has been joined")
	}
	if c.DHT().Addr() != c.Addr() || c.Courier() == nil {
		t.Errorf("the DHT is at %s and the peer at %s, with the courier %v", c.DHT().Addr(), c.Addr(), c.Courier())
	}
	cfg.Listen = c.Addr()
	if _, err := Open(cfg); !errors.As(err, new(ListenError)) {
		t.Errorf("a second client on the port gives %v", err)
	}
}

func TestTheDHTSaysSoWhenItMovesToAnotherPort(t *testing.T) {
	cfg := onLoopback(t)
	cfg.DHT.Off = true
	probe, err := Open(cfg) // It finds a free TCP port.
	if err != nil {
		t.Fatal(err)
	}
	probe.Close()
	rival, err := transport.Dialer{}.ListenUDP(probe.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer rival.Close()
	var log strings.Builder
	cfg.Listen, cfg.DHT.Off, cfg.Log = probe.Addr(), false, slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn}))
	if c := open(t, cfg); c.Addr() != probe.Addr() || c.DHT().Addr() == c.Addr() || !strings.Contains(log.String(), "the DHT uses UDP port") {
		t.Errorf("the peer is at %s and the DHT at %s, and the log has %q", c.Addr(), c.DHT().Addr(), log.String())
	}
}

func TestLoopbackIsOfflineAndNoLocalityOverrulesTheRest(t *testing.T) {
	cfg := onLoopback(t)
	cfg.NoLocality = true
	got := cfg.resolved()
	if !got.Offline || !got.NoLocalDiscovery || !got.NoPortMapping || got.Policy.Imports || got.DHT.Policy.Local || !got.Places.NoISP {
		t.Errorf("the node is %+v", got)
	}
}

func TestAClosedClientDoesNotJoinTheDHT(t *testing.T) {
	cfg := onLoopback(t)
	cfg.DHT.Bootstrap = []string{open(t, onLoopback(t)).DHT().Addr().String()}
	c, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	c.Close()
	if c.DHT().CanBootstrap() || c.Courier() != nil {
		t.Fatal("a node or a courier has been started on the closed port")
	}
	if matches, err := c.Search(t.Context(), "llama"); err == nil {
		t.Errorf("a search gives %v and no error", matches)
	}
}

func TestAClientMayBeClosedTwice(t *testing.T) {
	cfg := onLoopback(t)
	first := open(t, cfg)
	first.Close()
	cfg.Listen = first.Addr()
	second := open(t, cfg)
	first.Close()
	if conn, err := (transport.Dialer{}).ListenUDP(second.Addr()); err == nil {
		conn.Close()
		t.Error("the second Close has closed the port of another client")
	}
}
