package portmap

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"math/bits"
	"net"
	"net/netip"
	"os"
)

func systemRoutes() (routes []route, err error) {
	table, err := os.Open("/proc/net/route")
	if err != nil {
		return nil, err
	}
	defer table.Close()
	rows := bufio.NewScanner(table)
	for rows.Scan() {
		var name string
		var via, mask, unused uint32
		var metric int
		_, err := fmt.Sscanf(rows.Text(), "%s %x %x %x %d %d %d %x", &name, &unused, &via, &unused, &unused, &unused, &metric, &mask)
		// The row is the header, or is no route to the internet.
		if err != nil || via == 0 || bits.OnesCount32(mask) > 1 {
			continue
		}
		if ifi, err := net.InterfaceByName(name); err == nil {
			addr := netip.AddrFrom4([4]byte(binary.NativeEndian.AppendUint32(nil, via)))
			routes = append(routes, route{ifi.Index, bits.OnesCount32(mask), metric, addr})
		}
	}
	return routes, rows.Err()
}
