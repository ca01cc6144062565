package announcer

import (
	"context"
	"net"
	"net/netip"

	"hither/internal/core/trackers"
	"hither/internal/transport/egress"
	"hither/internal/transport/failover"
)

// A dialer connects to one tracker over one family, from our own address if we have just one.
type dialer struct {
	*failover.Dialer
	family family
	guard  *egress.Guard
}

func newDialer(local netip.Addr, f family, guard *egress.Guard) dialer {
	return dialer{&failover.Dialer{Local: local, Timeout: trackers.RequestTimeout, Control: guard.Control}, f, guard}
}

func (d dialer) dialTCP(ctx context.Context, _, address string) (net.Conn, error) {
	return d.DialContext(ctx, "tcp"+string(d.family), address)
}
