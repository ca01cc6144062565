//go:build linux

package e2e

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"
	"testing"
	"time"

	"hither/e2e/lab"
	"hither/internal/core/dht"
	"hither/internal/wire/krpc"
)

// hasBoundID asks a node for its ID, and checks that against its address as BEP 42 says.
func (s scene) hasBoundID(from, node lab.Host) bool {
	conn, err := from.Dial(s.ctx, "udp", node.Addr.String())
	s.check(err)
	defer conn.Close()
	_, _ = conn.Write(krpc.Append(nil, &dht.Message{Method: dht.Ping, Transaction: dht.OpaqueOf([]byte("t")), ReadOnly: true}))
	s.check(conn.SetReadDeadline(time.Now().Add(2 * time.Second)))
	var m dht.Message
	reply := make([]byte, krpc.MaxPacket)
	if n, err := conn.Read(reply); err != nil || krpc.Parse(reply[:n], &m) != nil {
		return false
	}
	be := binary.BigEndian
	masked := be.Uint32(node.Addr.Addr().AsSlice())&0x030f3fff | uint32(m.Sender[19])<<29
	return crc32.Checksum(be.AppendUint32(nil, masked), crc32.MakeTable(crc32.Castagnoli))>>11 == be.Uint32(m.Sender[:])>>11
}

func TestANodeBindsItsIDToTheAddressThatOthersSee(t *testing.T) {
	s := newScene(t)
	network := s.network()
	var hosts []lab.Host
	for i := range 7 {
		hosts = append(hosts, s.host(s.site(network, fmt.Sprintf("%d.1.1.0/24", 20+i)), 0))
	}
	client, wildcard := hosts[0], hosts[1]
	for _, host := range hosts[2:] {
		s.dhtNode(host, bootstrapFlags(hosts[2])...)
	}
	s.dhtNode(wildcard, append(bootstrapFlags(hosts[2]), "--listen", fmt.Sprint(":", wildcard.Addr.Port()))...)
	for _, host := range hosts[1:] {
		s.waitUntil(host.Addr.String()+" has bound its ID", func() bool { return s.hasBoundID(client, host) })
	}
}

func TestASearchSurvivesALostPacket(t *testing.T) {
	s := newScene(t)
	hosts, content := s.lan(2), s.content(lab.Files{"sintel.mkv": 1})
	s.inDHT(hosts[0], nil, "share", content.Path(), "--publish").event("sharing")
	s.awaitResults("sintel.mkv", func() []result { return s.results(hosts[1], bootstrapFlags(hosts[0]), "search", "sintel") }, func(r result) string { return r.Name })

	// Whatever the search sends at first is lost.
	loss, err := hosts[1].DropSent(hosts[0].Addr.Addr())
	s.check(err)
	search := s.inDHT(hosts[1], bootstrapFlags(hosts[0]), "search", "sintel")
	s.waitUntil("a packet of the search is lost", func() bool { return s.packets(loss) > 0 })
	s.check(loss.Remove())
	search.exits(0)
	if !strings.Contains(search.Stdout.String(), "sintel.mkv") {
		t.Errorf("it printed %q", search.Stdout.String())
	}
}
