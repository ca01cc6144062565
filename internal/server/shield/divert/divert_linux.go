package divert

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	// markBase, plus the interface's index, is both the mark and the routing table.
	markBase = 0x48530000
	// rulePriority comes before any policy routing of the operator's.
	rulePriority = 9
)

// A Diverter owns one nftables table and one routing rule, which exist only while it
// has targets. It is for one goroutine.
type Diverter struct {
	rules     ruleset
	lock      net.Listener
	installed bool
}

// Open returns a Diverter for the interface, and removes any rules that an earlier run left there. The error is
// os.ErrPermission without CAP_NET_ADMIN.
func Open(link *net.Interface) (*Diverter, error) {
	// An abstract socket serves as the lock, because it belongs to the network namespace and ends
	// with the process.
	lock, err := net.Listen("unix", "@hither-shield-"+link.Name)
	if err != nil {
		return nil, fmt.Errorf("another shield seems to run on %s; stop it first: %w", link.Name, err)
	}
	d := &Diverter{lock: lock, rules: newRuleset(link, markBase+uint32(link.Index))}
	// The rules are built once and removed, so that a kernel that lacks a module shows now, and
	// not during an overload.
	err = transact(d.rules.build)
	if err == nil {
		err = d.remove()
	} else if !errors.Is(err, unix.EPERM) {
		err = fmt.Errorf("the kernel needs nf_tables, nft_socket and nft_tproxy: %w", err)
	}
	if err != nil {
		lock.Close()
		return nil, err
	}
	return d, nil
}

// transact applies the steps to nftables as one transaction.
func transact(steps ...func(*nftables.Conn) error) error {
	conn, err := nftables.New()
	for i := 0; i < len(steps) && err == nil; i++ {
		err = steps[i](conn)
	}
	if err != nil {
		return err
	}
	return conn.Flush()
}

// Renew diverts exactly these targets, for one Lease from now.
func (d *Diverter) Renew(targets []Target) error {
	if len(targets) == 0 {
		if d.installed {
			return d.remove()
		}
		return nil
	}
	// The route and the table are both checked each time, because a reload of the firewall or of the network's
	// settings may have removed either.
	if err := d.route(unix.RTM_NEWROUTE, unix.RTM_NEWRULE, netlink.Create|netlink.Excl); err != nil {
		return fmt.Errorf("cannot route marked packets to lo, which must be up: %w", err)
	}
	fill := func(conn *nftables.Conn) error { return d.rules.fill(conn, targets) }
	if d.installed && transact(fill) == nil {
		return nil
	}
	d.installed = true
	return transact(d.rules.build, fill)
}

func (d *Diverter) remove() error {
	err := errors.Join(transact(d.rules.drop), d.route(unix.RTM_DELROUTE, unix.RTM_DELRULE, 0))
	d.installed = err != nil
	return err
}

// Close stops diverting, so that all traffic goes to the servers again.
func (d *Diverter) Close() error {
	defer d.lock.Close()
	return d.Renew(nil)
}

// route adds or deletes the route and the routing rule that deliver marked packets locally. They have no effect
// while there is no nftables table to mark packets.
func (d *Diverter) route(route, rule netlink.HeaderType, flags netlink.HeaderFlags) error {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	const loopback = 1 // This is the index of lo in every namespace.
	number := func(kind uint16, n uint32) netlink.Attribute {
		return netlink.Attribute{Type: kind, Data: binary.NativeEndian.AppendUint32(nil, n)}
	}
	send := func(kind netlink.HeaderType, header [unix.SizeofRtMsg]byte, attributes ...netlink.Attribute) error {
		body, err := netlink.MarshalAttributes(attributes)
		if err == nil {
			_, err = conn.Execute(netlink.Message{
				Header: netlink.Header{Type: kind, Flags: netlink.Request | netlink.Acknowledge | flags},
				Data:   append(header[:], body...),
			})
		}
		if errors.Is(err, unix.EEXIST) || errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESRCH) {
			return nil // It was already added, or already deleted.
		}
		return err
	}
	mark := d.rules.mark
	both := func(family byte) error {
		return errors.Join(
			send(route, [...]byte{0: family, 5: unix.RTPROT_STATIC, 6: unix.RT_SCOPE_HOST, 7: unix.RTN_LOCAL, 11: 0},
				number(unix.RTA_TABLE, mark), number(unix.RTA_OIF, loopback)),
			send(rule, [...]byte{0: family, 7: unix.FR_ACT_TO_TBL, 11: 0},
				number(unix.FRA_PRIORITY, rulePriority), number(unix.FRA_FWMARK, mark), number(unix.FRA_TABLE, mark)))
	}
	// A kernel without IPv6 refuses in one of these ways. It has no such traffic to divert, so that is no error.
	err = both(unix.AF_INET6)
	if errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EACCES) {
		err = nil
	}
	return errors.Join(err, both(unix.AF_INET))
}

// Foreign lets a socket bind to another host's address. It is a Control function for a net.Dialer
// or a net.ListenConfig.
func Foreign(network, _ string, conn syscall.RawConn) (err error) {
	level, option := unix.SOL_IP, unix.IP_TRANSPARENT
	if strings.HasSuffix(network, "6") {
		level, option = unix.SOL_IPV6, unix.IPV6_TRANSPARENT
	}
	closed := conn.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 1) })
	return errors.Join(closed, err)
}

// MayBindLowPorts reports whether this process has CAP_NET_BIND_SERVICE.
func MayBindLowPorts() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && sets[0].Effective&(1<<unix.CAP_NET_BIND_SERVICE) != 0
}
