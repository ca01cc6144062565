package mainline

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hither/internal/core/dht"
	"hither/internal/locate"
	"hither/internal/transport"
)

func listen(t *testing.T, cfg Config) *Service {
	t.Helper()
	where, err := locate.New(locate.Config{})
	if err != nil {
		t.Fatal(err)
	}
	cfg.Policy, cfg.Locator, cfg.Log = dht.Defaults(), where, slog.New(slog.DiscardHandler)
	port, err := transport.OpenUDPPort(cfg.Dialer, transport.UDPConfig{Listen: netip.MustParseAddrPort("127.0.0.1:0"), Log: cfg.Log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(port.Close)
	s := Start(port, cfg)
	t.Cleanup(s.Close)
	return s
}

func TestACopyOfTheTableOnAnotherHostGivesNoID(t *testing.T) {
	f := tableFile{path: filepath.Join(t.TempDir(), "table.json"), listen: netip.MustParseAddrPort("[::]:6881")}
	for host, want := range map[string]dht.ID{hostName(): {7}, "not-" + hostName(): {}} {
		data, err := json.Marshal(&savedTable{Host: host, Listen: f.listen, ID: dht.ID{7}, Contacts: []savedContact{{Addr: f.listen}}})
		if err == nil {
			err = os.WriteFile(f.path, data, 0o600)
		}
		if id, known := f.load(); err != nil || id != want || len(known) != 1 {
			t.Errorf("from %s: ID %x, %d contacts, %v", host, id, len(known), err)
		}
	}
}

func TestABootstrapNodeOfTheOtherIPVersionIsOfNoUse(t *testing.T) {
	s := listen(t, Config{Bootstrap: []string{"[::1]:9"}})
	if err := s.Status().Err; s.CanBootstrap() || err == nil || !strings.Contains(err.Error(), "cannot be reached from 127.0.0.1") {
		t.Errorf("can bootstrap %v, error %v", s.CanBootstrap(), err)
	}
}

func TestManyTorrentsAddFewBootstrapNodes(t *testing.T) {
	s := listen(t, Config{Dialer: transport.Dialer{Blocked: func(netip.Addr) bool { return true }}})
	for i := range 1000 {
		s.Introduce([]string{"127.0.0.1:1", fmt.Sprint("127.0.0.2:", i+1)})
	}
	if len(s.bootstrap.fromTorrents) != maxFromTorrents || s.bootstrap.fromTorrents[2] != "127.0.0.2:2" {
		t.Errorf("it has adopted %q", s.bootstrap.fromTorrents)
	}
}
