package isp

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"hither/internal/base/serve"
)

// Sockets holds the open sockets on which a server answers.
type Sockets struct {
	HTTP net.Listener
	TLS  *tls.Config // nil for plain HTTP
	// DNSOverUDP and DNSOverTCP are both nil if the server answers no DNS.
	DNSOverUDP net.PacketConn
	DNSOverTCP net.Listener
}

// listen opens the sockets, and returns the ports that they got. The caller
// sets up TLS, and must close the sockets even after an error.
func listen(at Ports) (sockets Sockets, bound Ports, err error) {
	bound = at
	sockets.HTTP, bound.HTTP, err = serve.ListenTCP(at.HTTP)
	if err != nil {
		return sockets, bound, fmt.Errorf("%w; choose another with --listen", err)
	}
	if !at.DNS.IsValid() {
		return sockets, bound, nil
	}
	sockets.DNSOverTCP, bound.DNS, err = serve.ListenTCP(at.DNS)
	if err == nil {
		sockets.DNSOverUDP, err = net.ListenPacket("udp", bound.DNS.String())
	}
	switch {
	case errors.Is(err, os.ErrPermission):
		return sockets, bound, fmt.Errorf("%w; grant CAP_NET_BIND_SERVICE, or choose a port above 1023 with --dns-listen", err)
	case err != nil:
		return sockets, bound, fmt.Errorf("%w; choose another with --dns-listen", err)
	}
	return sockets, bound, nil
}

func (s Sockets) close() {
	for _, socket := range []io.Closer{s.HTTP, s.DNSOverTCP, s.DNSOverUDP} {
		if socket != nil {
			socket.Close()
		}
	}
}
