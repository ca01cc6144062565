// Dht measures Hither's DHT node against libtorrent's: queries answered for each
// second of the node's CPU time, with the rate limits of both lifted.
//
// It needs Linux, root, and Debian's iproute2 and python3-libtorrent, and runs in
// network namespaces that have no route out.
//
//	go run ./bench/dht
package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"time"

	"hither/e2e/lab"
	"hither/internal/core/dht"
	"hither/internal/wire/krpc"
)

const (
	// The neighbours fill the routing table, so that every reply has fullReply nodes.
	neighbours, fullReply = 16, 8
	// window is how many queries are unanswered at once.
	window = 32
	// length is how long each node is measured for each kind of query.
	length = 3 * time.Second
)

func main() {
	os.Exit(lab.Main(func(l *lab.Lab) int {
		if err := bench(l); err != nil {
			fmt.Fprintln(os.Stderr, "dht:", err)
			return 1
		}
		return 0
	}))
}

func bench(l *lab.Lab) error {
	if err := lab.Need(lab.Libtorrent.Packages...); err != nil {
		return err
	}
	network, err := l.NewNetwork()
	if err != nil {
		return err
	}
	defer network.Close()
	site, err := network.AddSite(netip.MustParsePrefix("10.0.1.0/24"), 0)
	if err != nil {
		return err
	}
	hosts := make([]lab.Host, 3+neighbours)
	for i := range hosts {
		hosts[i], err = site.AddHost(0)
		if err != nil {
			return err
		}
	}
	// Nothing here kills the processes, because the lab ends them all when this one exits.
	hither := func(h lab.Host, flags ...string) (*lab.Process, error) {
		return h.Start(l.Node(h.Addr, lab.Job{Home: l.Dir, DHT: true, Flags: flags}, "dht"))
	}
	client, ours, theirs := hosts[0], hosts[1], hosts[2]
	node, err := hither(ours, "--dht-rate", "0", "--site", "a/b/c")
	if err == nil {
		_, err = node.Event(context.Background(), "listening")
	}
	if err != nil {
		return err
	}
	bootstrapFlags, stockFlags := []string{"--dht-bootstrap", ours.Addr.String()}, []string{"--dht-unlimited"}
	for _, h := range hosts[3:] {
		if _, err := hither(h, bootstrapFlags...); err != nil {
			return err
		}
		stockFlags = append(stockFlags, "--dht-bootstrap", h.Addr.String())
	}
	stock, err := theirs.Run(lab.Libtorrent, lab.Job{Home: l.Dir, DHT: true, Flags: stockFlags})
	if err != nil {
		return err
	}

	fmt.Print("| query | Hither, per CPU second | libtorrent | ratio |\n|---|--:|--:|--:|\n")
	for _, q := range []struct {
		name   string
		method dht.Method
	}{{"find_node", dht.FindNode}, {"get_peers", dht.GetPeers}, {"ping", dht.Ping}} {
		a, err := measure(client, ours, node, q.method)
		b, stockErr := measure(client, theirs, stock, q.method)
		if err := errors.Join(err, stockErr); err != nil {
			return err
		}
		fmt.Printf("| `%s` | %.0f | %.0f | %.2f |\n", q.name, a, b, a/b)
	}
	return nil
}

// measure waits until a node's replies are full, and returns its rate.
func measure(client, at lab.Host, node *lab.Process, method dht.Method) (float64, error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := client.Dial(ctx, "udp", at.Addr.String())
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	err = lab.Poll(ctx, func() bool {
		replies, nodes, _ := exchange(conn, dht.FindNode, 0)
		return replies > 0 && nodes >= replies*fullReply
	})
	if err != nil {
		return 0, fmt.Errorf("the table does not fill: %w\n%s", err, node.Report())
	}
	before, err := node.CPU()
	replies, _, askErr := exchange(conn, method, length)
	after, cpuErr := node.CPU()
	return float64(replies) / (after - before).Seconds(), errors.Join(err, askErr, cpuErr)
}

// exchange sends queries for random targets for the given time, and keeps window of them
// outstanding.
func exchange(conn net.Conn, method dht.Method, length time.Duration) (replies, nodes int, err error) {
	var reply dht.Message
	random, packet := rand.NewChaCha8([32]byte{}), make([]byte, krpc.MaxPacket)
	query := dht.Message{Method: method, Transaction: dht.OpaqueOf([]byte("aa"))}
	_, _ = random.Read(query.Sender[:])
	end := time.Now().Add(length)
	err = conn.SetDeadline(end.Add(time.Second))
	for sent := 0; err == nil; {
		if sent < window || sent-replies < window && time.Now().Before(end) {
			_, _ = random.Read(query.Target[:])
			_, err = conn.Write(krpc.Append(packet[:0], &query))
			sent++
			continue
		}
		if replies == sent {
			break
		}
		var n int
		n, err = conn.Read(packet)
		if err == nil && krpc.Parse(packet[:n], &reply) == nil && reply.Kind == dht.Reply {
			replies, nodes = replies+1, nodes+len(reply.Nodes)
		}
	}
	return replies, nodes, err
}
