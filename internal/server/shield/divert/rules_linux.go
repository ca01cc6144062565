package divert

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A family is the part of the ruleset for one IP version. The keys of its sets are a server's
// address, protocol and port.
type family struct {
	number              byte
	source, destination uint32 // the offsets of the addresses in the IP header
	loopback            netip.Addr
	// serving holds the servers whose new connections we take. held holds those, and also the
	// servers that are draining.
	serving, held *nftables.Set
}

// A ruleset describes the nftables table for one interface.
type ruleset struct {
	table    *nftables.Table
	link     uint32
	mark     uint32
	families [2]family
}

func newRuleset(link *net.Interface, mark uint32) ruleset {
	table := &nftables.Table{Family: nftables.TableFamilyINet, Name: "hither_shield_" + link.Name}
	set := func(name string, address nftables.SetDatatype) *nftables.Set {
		key := nftables.MustConcatSetType(address, nftables.TypeInetProto, nftables.TypeInetService)
		return &nftables.Set{Table: table, Name: name, KeyType: key, HasTimeout: true, Timeout: Lease}
	}
	return ruleset{table, uint32(link.Index), mark, [...]family{
		{unix.NFPROTO_IPV4, 12, 16, netip.AddrFrom4([4]byte{127, 0, 0, 1}), set("serving4", nftables.TypeIPAddr), set("held4", nftables.TypeIPAddr)},
		{unix.NFPROTO_IPV6, 8, 24, netip.IPv6Loopback(), set("serving6", nftables.TypeIP6Addr), set("held6", nftables.TypeIP6Addr)},
	}}
}

// drop deletes the table, whether or not it exists.
func (r *ruleset) drop(conn *nftables.Conn) error {
	conn.DelTable(conn.AddTable(r.table))
	return nil
}

type clause = []expr.Any

// build replaces the table with one whose sets are empty.
func (r *ruleset) build(conn *nftables.Conn) error {
	conn.DelTable(conn.AddTable(r.table))
	conn.AddTable(r.table)
	chain := func(name string, hook *nftables.ChainHook, priority nftables.ChainPriority) func(...clause) {
		c := conn.AddChain(&nftables.Chain{Table: r.table, Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: &priority})
		return func(clauses ...clause) {
			conn.AddRule(&nftables.Rule{Table: r.table, Chain: c, Exprs: slices.Concat(clauses...)})
		}
	}
	// Traffic between the clients and us is not tracked, so a flow that is given back gets the gateway's NAT
	// afresh. Traffic between us and the server is tracked, so its chain must come after that NAT.
	fromClients := chain("from_clients", nftables.ChainHookPrerouting, *nftables.ChainPriorityRaw)
	toClients := chain("to_clients", nftables.ChainHookOutput, *nftables.ChainPriorityRaw)
	fromServers := chain("from_servers", nftables.ChainHookPrerouting, *nftables.ChainPriorityNATDest+1)

	var (
		inside    = meta(expr.MetaKeyIIF, binary.NativeEndian.AppendUint32(nil, r.link)...)
		tcp, udp  = meta(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), meta(expr.MetaKeyL4PROTO, unix.IPPROTO_UDP)
		ourSocket = clause{&expr.Socket{Key: expr.SocketKeyTransparent, Register: 1}, &expr.Cmp{Register: 1, Data: []byte{1}}}
		untracked = clause{&expr.Notrack{}}
		deliver   = clause{
			&expr.Immediate{Register: 1, Data: binary.NativeEndian.AppendUint32(nil, r.mark)},
			&expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: 1},
		}
	)
	for _, f := range r.families {
		for _, set := range []*nftables.Set{f.serving, f.held} {
			if err := conn.AddSet(set, nil); err != nil {
				return err
			}
		}
		fromClients(inside, f.to(f.serving), tcp, opening(expr.CmpOpEq), ourSocket, untracked, deliver)
		fromClients(inside, f.to(f.held), tcp, opening(expr.CmpOpNeq), f.ourConnection(), untracked, deliver)
		fromClients(inside, f.to(f.held), udp, ourSocket, untracked, deliver)
		toClients(f.from(f.held), untracked)
		fromServers(f.from(f.held), ourSocket, deliver)
	}
	return nil
}

func meta(key expr.MetaKey, value ...byte) clause {
	return clause{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Register: 1, Data: value}}
}

// opening compares a segment's flags with those of a connection's first: SYN without ACK.
func opening(op expr.CmpOp) clause {
	const flags, syn, ack = 13, 0x02, 0x10
	return clause{
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: flags, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{syn | ack}, Xor: []byte{0}},
		&expr.Cmp{Op: op, Register: 1, Data: []byte{syn}},
	}
}

// ourConnection matches a segment of a connection that we have accepted. The socket expression cannot do this,
// because it would also find our listener, and so break the connections that were open before we stepped in.
// tproxy looks for an established connection first. Failing that it looks for a listener at the given address, and
// port 1 of loopback has none.
func (f family) ourConnection() clause {
	return clause{
		&expr.Immediate{Register: 1, Data: f.loopback.AsSlice()},
		&expr.Immediate{Register: 2, Data: []byte{0, 1}},
		&expr.TProxy{Family: f.number, TableFamily: unix.NFPROTO_INET, RegAddr: 1, RegPort: 2},
	}
}

func (f family) to(set *nftables.Set) clause   { return f.lookUp(set, f.destination, 2) }
func (f family) from(set *nftables.Set) clause { return f.lookUp(set, f.source, 0) }

func (f family) lookUp(set *nftables.Set, address, port uint32) clause {
	size := uint32(f.loopback.BitLen() / 8)
	next := unix.NFT_REG32_00 + size/4 // The parts of the key must lie in consecutive registers.
	return append(meta(expr.MetaKeyNFPROTO, f.number),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: address, Len: size},
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: next},
		&expr.Payload{DestRegister: next + 1, Base: expr.PayloadBaseTransportHeader, Offset: port, Len: 2},
		&expr.Lookup{SourceRegister: 1, SetName: set.Name, SetID: set.ID})
}

// fill replaces the members of the sets, which starts their timeouts again.
func (r *ruleset) fill(conn *nftables.Conn, targets []Target) error {
	for _, f := range r.families {
		for _, set := range []*nftables.Set{f.serving, f.held} {
			var members []nftables.SetElement
			for _, t := range targets {
				if t.Addr.Addr().Is4() == f.loopback.Is4() && (set == f.held || !t.Draining) {
					members = append(members, nftables.SetElement{Key: t.key()})
				}
			}
			conn.FlushSet(set)
			if len(members) == 0 {
				continue
			}
			if err := conn.SetAddElements(set, members); err != nil {
				return err
			}
		}
	}
	return nil
}

// key returns the target as a key of the sets, with each part padded to whole 32-bit words.
func (t Target) key() []byte {
	protocol := byte(unix.IPPROTO_TCP)
	if t.UDP {
		protocol = unix.IPPROTO_UDP
	}
	return append(binary.BigEndian.AppendUint16(append(t.Addr.Addr().AsSlice(), protocol, 0, 0, 0), t.Addr.Port()), 0, 0)
}
