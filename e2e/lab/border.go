package lab

import (
	"encoding/json"
	"fmt"
	"net/netip"
)

// A Border counts the bytes that cross the edge of a prefix, in the router's kernel. Headers,
// protocol messages and retransmissions all count.
type Border struct {
	router *namespace
	table  string
}

// Traffic is the bytes that have crossed a border in each direction.
type Traffic struct{ In, Out int64 }

// AddBorder starts to count at the edge of inside, which may span several sites.
func (n *Network) AddBorder(inside netip.Prefix) (Border, error) {
	return n.addBorder("border", inside, "", "")
}

// addBorder counts only the packets that also satisfy match, and applies verdict to them. Both
// are written in the language of nft, and may be empty.
func (n *Network) addBorder(kind string, inside netip.Prefix, match, verdict string) (Border, error) {
	b := Border{n.router, fmt.Sprintf("ip %s-%s-%d", kind, inside.Addr(), inside.Bits())}
	return b, n.router.configure(
		"nft add table "+b.table,
		"nft add counter "+b.table+" entered",
		"nft add counter "+b.table+" left",
		"nft add chain "+b.table+" crossing { type filter hook forward priority 0 ; }",
		fmt.Sprintf("nft add rule %s crossing ip saddr != %s ip daddr %[2]s %s counter name entered %s", b.table, inside, match, verdict),
		fmt.Sprintf("nft add rule %s crossing ip saddr %s ip daddr != %[2]s %s counter name left %s", b.table, inside, match, verdict),
	)
}

// Traffic reads the counters.
func (b Border) Traffic() (Traffic, error) {
	out, err := b.router.run("nft --json list table " + b.table)
	if err != nil {
		return Traffic{}, err
	}
	var listing struct {
		Nftables []struct {
			Counter struct {
				Name  string
				Bytes int64
			}
		}
	}
	if err := json.Unmarshal(out, &listing); err != nil {
		return Traffic{}, fmt.Errorf("cannot read the counters of %s: %w", b.table, err)
	}
	bytes := map[string]int64{}
	for _, item := range listing.Nftables {
		bytes[item.Counter.Name] = item.Counter.Bytes
	}
	return Traffic{In: bytes["entered"], Out: bytes["left"]}, nil
}

// CopiesEntered returns the mean and the most of what has entered each border, in copies of size bytes.
func CopiesEntered(borders []Border, size int64) (mean, worst float64, err error) {
	for _, border := range borders {
		traffic, err := border.Traffic()
		if err != nil {
			return 0, 0, err
		}
		copies := float64(traffic.In) / float64(size)
		mean, worst = mean+copies/float64(len(borders)), max(worst, copies)
	}
	return mean, worst, nil
}
