package lab

import (
	"fmt"
	"net/netip"
	"strings"
)

// A Counter counts the IPv4 packets that match a firewall rule on a host of a Network.
type Counter struct {
	host  Host
	table string
}

// CountSent starts to count the packets that the host's programs send through a device, whatever
// their source address. It leaves out the kernel's own resets, which belong to no user.
func (h Host) CountSent(device string) (Counter, error) {
	return h.addCounter("sent-"+device, "postrouting priority 0", "oifname "+device+" meta skuid >= 0", "")
}

// CountDials starts to count the TCP connections from a prefix to a server that arrive at the
// host. On a router, it counts them before any redirection.
func (h Host) CountDials(from netip.Prefix, to netip.AddrPort) (Counter, error) {
	match := fmt.Sprintf("ip saddr %s ip daddr %s tcp dport %d tcp flags == syn", from, to.Addr(), to.Port())
	return h.addCounter("dials", "prerouting priority -350", match, "")
}

// DropSent drops and counts the packets that the host sends to an address, until the counter
// is removed.
func (h Host) DropSent(to netip.Addr) (Counter, error) {
	return h.addCounter("dropped", "output priority 0", "ip daddr "+to.String(), "drop")
}

// addCounter makes a table with one rule. hook, match and verdict are in the language of nft.
func (h Host) addCounter(name, hook, match, verdict string) (Counter, error) {
	c := Counter{h, "ip " + name}
	return c, h.Configure(fmt.Sprintf(
		"nft add table %s { counter seen { } ; chain counting { type filter hook %s ; %s counter name seen %s ; } ; }", c.table, hook, match, verdict))
}

// Packets returns the count so far. Each call starts the nft program.
func (c Counter) Packets() (packets int, err error) {
	out, err := c.host.Output("nft list counter " + c.table + " seen")
	if err != nil {
		return 0, err
	}
	_, count, _ := strings.Cut(out, "packets")
	if _, err := fmt.Sscan(count, &packets); err != nil {
		return 0, fmt.Errorf("cannot read the counter in %q: %w", out, err)
	}
	return packets, nil
}

// Remove removes the counter and its rule.
func (c Counter) Remove() error { return c.host.Configure("nft delete table " + c.table) }
