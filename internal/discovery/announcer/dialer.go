package announcer

import (
	"context"
	"net"

	"hither/internal/core/trackers"
	"hither/internal/transport"
	"hither/internal/transport/failover"
)

// A dialer connects to one tracker over one family, from our own address if we have just one.
type dialer struct {
	*failover.Dialer
	family family
}

func newDialer(via transport.Dialer, f family) dialer {
	return dialer{failover.New(via.Untrusted().WithoutBlockList(), trackers.RequestTimeout), f}
}

func (d dialer) dialTCP(ctx context.Context, _, address string) (net.Conn, error) {
	return d.DialContext(ctx, "tcp"+string(d.family), address)
}
