package addrscope

import (
	"net/netip"
	"strings"
	"testing"
)

func TestAnAddressHasTheReachOfWhatItLeadsTo(t *testing.T) {
	for want, list := range map[Reach]string{
		Internet: "192.0.2.1 100.128.0.1 2001:db8::1 ::ffff:192.0.2.1 64:ff9b::192.0.2.1 2002:c000:201::1",
		Internal: "127.0.0.2 ::1 10.0.0.1 172.16.0.1 192.168.0.1 100.64.0.1 198.19.0.1 240.0.0.1 fd12::1 fec0::1 " +
			"::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::127.0.0.1 64:ff9b:1::1 2002:a00:1::1",
		OffLimits: "169.254.7.7 fe80::1 fe80::1%eth0 ::ffff:169.254.7.7 64:ff9b::169.254.7.7 2002:a9fe:707::1 " +
			"0.0.0.0 0.1.2.3 :: ::ffff:0.0.0.0 224.0.0.1 ff02::1 255.255.255.255",
	} {
		for addr := range strings.FieldsSeq(list) {
			if got := ReachOf(netip.MustParseAddr(addr)); got != want {
				t.Errorf("%s has the reach %d, want %d", addr, got, want)
			}
		}
	}
}
