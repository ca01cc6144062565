package announcer

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"net/url"
	"os"
	"time"

	"hither/internal/wire/announce"
)

// firstRetransmit doubles with each try. BEP 15 starts at 15 seconds, which
// would let one lost packet cost more than many a download takes.
const firstRetransmit = time.Second

// A udpTransport keeps its socket for as long as its connection ID, because
// some trackers tie the ID to our port.
type udpTransport struct {
	url    *url.URL
	dialer dialer

	conn    net.Conn
	id      announce.ConnectionID
	expires time.Time
}

func (t *udpTransport) announce(ctx context.Context, req announce.Request) (response announce.Response, err error) {
	defer func() {
		if err != nil { // the tracker may have moved or forgotten us
			t.close()
		}
	}()
	if t.conn == nil || time.Now().After(t.expires) {
		if err := t.connect(ctx); err != nil {
			return announce.Response{}, err
		}
	}
	tx := announce.Transaction(rand.Uint32())
	v6 := t.conn.RemoteAddr().(*net.UDPAddr).IP.To4() == nil
	return exchange(ctx, t.conn, req.AppendUDP(nil, t.url, t.id, tx), func(packet []byte) (announce.Response, error) {
		return announce.ParseUDP(packet, tx, v6)
	})
}

func (t *udpTransport) connect(ctx context.Context) (err error) {
	t.close()
	if t.conn, err = t.dialer.dial(ctx, "udp", t.url.Host); err != nil {
		return err
	}
	tx := announce.Transaction(rand.Uint32())
	t.id, err = exchange(ctx, t.conn, announce.AppendConnect(nil, tx), func(packet []byte) (announce.ConnectionID, error) {
		return announce.ParseConnect(packet, tx)
	})
	t.expires = time.Now().Add(announce.ConnectionLife)
	return err
}

func (t *udpTransport) close() {
	if t.conn != nil {
		t.conn.Close()
		t.conn = nil
	}
}

// exchange sends request until a packet comes that parse does not call stray.
// If ctx ends first, it closes conn.
func exchange[R announce.ConnectionID | announce.Response](
	ctx context.Context, conn net.Conn, request []byte, parse func([]byte) (R, error),
) (R, error) {
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var none R
	packet := make([]byte, math.MaxUint16)
	for wait := firstRetransmit; ; wait *= 2 {
		if _, err := conn.Write(request); err != nil {
			return none, err
		}
		if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
			return none, err
		}
		for {
			n, err := conn.Read(packet)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			}
			if err != nil {
				return none, err
			}
			if result, err := parse(packet[:n]); !errors.Is(err, announce.ErrStray) {
				return result, err
			}
		}
	}
}
