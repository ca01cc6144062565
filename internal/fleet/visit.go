package fleet

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"time"

	"hither/internal/fleet/keys"
	"hither/internal/fleet/link"
	"hither/internal/transport"
	"hither/internal/transport/tcp"
	"hither/internal/wire/fleetmsg"
)

// An echo is sent up to echoTries times, echoPause apart, so that a few lost packets do not pass for a firewall.
const (
	echoTries = 5
	echoPause = 200 * time.Millisecond
)

// A Visit is what a member has shown to a host that has the key, and does not join.
type Visit struct {
	fleetmsg.Hello
	RoundTrip time.Duration
	UDP       bool // It has answered a datagram too.
}

// VisitMember calls the member at an address over TCP, and then over UDP.
func VisitMember(ctx context.Context, d transport.Dialer, ring *keys.Ring, addr netip.AddrPort) (v Visit, err error) {
	conn, err := tcp.Dial(ctx, d, addr)
	if err != nil {
		return v, link.Cause(err)
	}
	v.RoundTrip = conn.RoundTrip()
	v.Hello, err = link.Visit(ctx, conn, ring)
	v.UDP = err == nil && echoes(ctx, d, ring, addr)
	return v, err
}

func echoes(ctx context.Context, d transport.Dialer, ring *keys.Ring, addr netip.AddrPort) bool {
	conn, err := d.Dial(ctx, "udp", addr)
	if err != nil {
		return false
	}
	defer conn.Close()
	nonce := []byte(rand.Text())
	request, want := ring.Seal(append([]byte{fleetmsg.Echo}, nonce...)), append([]byte{fleetmsg.Echoed}, nonce...)
	reply := make([]byte, len(request))
	return transport.Within(ctx, conn, func() error {
		for range echoTries {
			_, _ = conn.Write(request) // The read shows any failure.
			_ = conn.SetReadDeadline(time.Now().Add(echoPause))
			if n, _ := conn.Read(reply); bytes.Equal(ring.Open(reply[:n]), want) {
				return nil
			}
		}
		return errors.New("no echo")
	}) == nil
}
