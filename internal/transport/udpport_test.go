package transport

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"hither/internal/base/serve/udp"
)

func TestProtocolsShareAUDPPort(t *testing.T) {
	port, err := OpenUDPPort(Dialer{}, UDPConfig{Listen: netip.MustParseAddrPort("127.0.0.1:0"), Log: slog.Default()})
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	answering := func(packet, reply string) Handler {
		return func(batch []udp.Datagram) {
			for i := range batch {
				if string(batch[i].Packet) == packet {
					batch[i].Reply = append(batch[i].Reply, reply...)
				}
			}
		}
	}
	removeFirst := port.Handle(answering("a", "first"))
	port.Handle(answering("b", "second"))

	conn, err := Dialer{}.Dial(t.Context(), "udp", port.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	expect := func(want string, packets ...string) {
		t.Helper()
		_ = conn.SetDeadline(time.Now().Add(time.Minute)) // A failure shows in the read.
		for _, packet := range packets {
			_, _ = conn.Write([]byte(packet))
		}
		reply := make([]byte, 100)
		if n, err := conn.Read(reply); err != nil || string(reply[:n]) != want {
			t.Errorf("%q got %q, %v; want %q", packets, reply[:n], err, want)
		}
	}
	expect("first", "a")
	expect("second", "b")
	removeFirst()
	expect("second", "a", "b")
}
