package portmap

import (
	"errors"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

func systemRoutes() (routes []route, err error) {
	var first *windows.IpAdapterAddresses
	// A call that lacks room sets size to what it needs.
	for size := uint32(16 << 10); ; {
		first = &make([]windows.IpAdapterAddresses, uintptr(size)/unsafe.Sizeof(*first)+1)[0]
		err = windows.GetAdaptersAddresses(windows.AF_INET, windows.GAA_FLAG_INCLUDE_GATEWAYS, 0, first, &size)
		if !errors.Is(err, windows.ERROR_BUFFER_OVERFLOW) {
			break
		}
	}
	if err != nil {
		return nil, os.NewSyscallError("GetAdaptersAddresses", err)
	}
	for a := first; a != nil; a = a.Next {
		for g := a.FirstGatewayAddress; g != nil; g = g.Next {
			if via, ok := netip.AddrFromSlice(g.Address.IP().To4()); ok && !via.IsUnspecified() {
				routes = append(routes, route{ifIndex: int(a.IfIndex), metric: int(a.Ipv4Metric), via: via})
			}
		}
	}
	return routes, nil
}
