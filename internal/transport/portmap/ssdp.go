package portmap

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"net/textproto"
	"os"
	"slices"
	"time"

	"hither/internal/transport"

	"golang.org/x/net/ipv4"
)

const (
	// ssdpWait is a little more than the second that a search gives devices to answer.
	ssdpWait  = 1200 * time.Millisecond
	ssdpTries = 2
	// maxLocations bounds the descriptions that one search fetches. A router may be a
	// media server and an access point too.
	maxLocations = 8
	maxPacket    = 2048
	// ssdpSearch asks for version 1 of the gateway device. Devices of version 2 must answer it
	// too.
	ssdpSearch = "M-SEARCH * HTTP/1.1\r\nHOST: 239.255.255.250:1900\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\n" +
		"ST: urn:schemas-upnp-org:device:InternetGatewayDevice:1\r\n\r\n"
)

var ssdpGroup = netip.MustParseAddrPort("239.255.255.250:1900")

// search calls found with the URL of each description that the gateway names, until found
// returns true. Any host on the network could answer, so it ignores all hosts but the gateway.
func search(ctx context.Context, g gateway, dialer transport.Dialer, found func(location string) bool) error {
	conn, err := dialer.ListenUDP(netip.AddrPortFrom(g.local, 0))
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	// We send to both, because some routers listen only to the group and some networks drop
	// multicast.
	targets := []netip.AddrPort{netip.AddrPortFrom(g.addr, ssdpGroup.Port())}
	if ifi, err := net.InterfaceByIndex(g.ifIndex); err == nil && ipv4.NewPacketConn(conn).SetMulticastInterface(ifi) == nil {
		targets = append(targets, ssdpGroup)
	}
	var seen []string
	packet := make([]byte, maxPacket)
	for range ssdpTries {
		for _, to := range targets {
			// If one target fails, the other may still work.
			_, _ = conn.WriteToUDPAddrPort([]byte(ssdpSearch), to)
		}
		if err := conn.SetReadDeadline(time.Now().Add(ssdpWait)); err != nil {
			return err
		}
		for len(seen) < maxLocations {
			n, from, err := conn.ReadFromUDPAddrPort(packet)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			}
			if err != nil {
				return err
			}
			location := locationIn(packet[:n])
			if from.Addr().Unmap() != g.addr || location == "" || slices.Contains(seen, location) {
				continue
			}
			seen = append(seen, location)
			if found(location) {
				return nil
			}
		}
	}
	return errors.New("no gateway device answers")
}

func locationIn(reply []byte) string {
	_, fields, _ := bytes.Cut(reply, []byte("\n"))
	// The error is ignored, because some routers omit the last empty line.
	header, _ := textproto.NewReader(bufio.NewReader(bytes.NewReader(fields))).ReadMIMEHeader()
	return header.Get("Location")
}
