package lab

import (
	"fmt"
	"io"
	"net/netip"
	"time"
)

// delayedPackets is how many packets a delay can hold, which allows a few megabytes in flight.
const delayedPackets = 4096

// Delay delays every packet that enters the site. Not every kernel has netem, so the router
// sends the packets to a tunnel device, and this process writes them back later.
func (s *Site) Delay(by time.Duration) error { return s.network.delay(s.Prefix, by) }

// DelayAt delays every packet that enters a prefix from outside it. The prefix may span
// several sites.
func (n *Network) DelayAt(inside netip.Prefix, by time.Duration) error {
	if err := n.router.configure(fmt.Sprintf("ip rule add from %s to %[1]s lookup main priority 150", inside)); err != nil {
		return err
	}
	return n.delay(inside, by)
}

func (n *Network) delay(to netip.Prefix, by time.Duration) error {
	device := fmt.Sprint("late", len(n.tunnels))
	var tunnel io.ReadWriteCloser
	if err := n.router.do(func() (err error) { tunnel, err = openTunnel(device); return err }); err != nil {
		return fmt.Errorf("cannot make a tunnel device: %w", err)
	}
	n.tunnels = append(n.tunnels, tunnel)
	go echoDelayed(tunnel, by)
	table := 100 + len(n.tunnels)
	return n.router.configure(
		"ip link set "+device+" up",
		fmt.Sprintf("ip route add default dev %s table %d", device, table),
		fmt.Sprintf("ip rule add iif %s lookup main priority 100", device),
		fmt.Sprintf("ip rule add to %s lookup %d priority 200", to, table),
	)
}

func echoDelayed(tunnel io.ReadWriter, by time.Duration) {
	type packet struct {
		data []byte
		due  time.Time
	}
	queue := make(chan packet, delayedPackets)
	defer close(queue)
	go func() {
		for p := range queue {
			time.Sleep(time.Until(p.due))
			_, _ = tunnel.Write(p.data) // A failed write is a lost packet, as on any network.
		}
	}()
	for {
		data := make([]byte, 2048)
		n, err := tunnel.Read(data)
		if err != nil {
			return
		}
		queue <- packet{data[:n], time.Now().Add(by)}
	}
}
