package link

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"hither/internal/core/meeting"
	"hither/internal/fleet/keys"
	"hither/internal/transport"
	"hither/internal/wire/fleetmsg"
)

const (
	// Prefix starts every link. It is the header of a TLS record that holds a ClientHello.
	Prefix = "\x16\x03\x01"
	// protocol is our name in TLS's negotiation of protocols, with the version.
	protocol = "hither-fleet/1"
	// handshakeTimeout allows for a saturated link and a starved CPU at each end.
	handshakeTimeout = 10 * time.Second
)

// These are the reasons for which a handshake fails, besides the network's.
var (
	ErrRefused    = errors.New("it refused this host's key; the first secret in the key file here must be in its file too")
	ErrUnknownKey = errors.New("it uses a key that this host lacks; the first secret in its key file must be in the file here too")
	ErrNoMember   = errors.New("it is no member of a fleet; the address must be the --listen of a host that has --fleet-key")
	ErrSelf       = errors.New("it is this host")
	// ErrVisitor is no failure. The caller has been answered, and wanted no link.
	ErrVisitor = errors.New("the caller only examined the fleet")
)

// IsAboutKey reports whether a handshake failed because one end lacks the key that the other uses.
func IsAboutKey(err error) bool { return errors.Is(err, ErrRefused) || errors.Is(err, ErrUnknownKey) }

// A nonce is drawn once for each process, so that it knows its own call.
type nonce [8]byte

func newNonce() (n nonce) {
	rand.Read(n[:])
	return n
}

func (n nonce) statement() []byte { return append([]byte("token "), n[:]...) }

// token returns the second protocol that a caller offers. It shows that the caller has a key
// before we send our certificate, which would let a stranger test guesses of the secret.
func (n nonce) token(ring *keys.Ring) string {
	proof := ring.Prove(n.statement())[0]
	return hex.EncodeToString(append(n[:], proof[:]...))
}

func checkToken(ring *keys.Ring, token string) (n nonce, valid bool) {
	raw, err := hex.DecodeString(token)
	if err != nil || len(raw) != len(n)+len(fleetmsg.Proof{}) {
		return n, false
	}
	n = nonce(raw)
	return n, ring.Verify(n.statement(), fleetmsg.Proof(raw[len(n):]))
}

func tlsConfig(ring *keys.Ring, protocols ...string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: protocols, Certificates: []tls.Certificate{ring.Certificate()},
		SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
		// VerifyConnection takes the place of the checks of names, dates and authorities.
		InsecureSkipVerify: true, ClientAuth: tls.RequireAnyClientCert,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !ring.Accepts(state.PeerCertificates[0].PublicKey) {
				return ErrUnknownKey
			}
			return nil
		},
	}
}

// A channel is a TLS connection whose other end has shown a key.
type channel struct {
	*tls.Conn
	socket *socket
	dialed bool
	// These are what each end proves with its keys. They are unique to the connection and the end.
	ours, theirs []byte
}

func (c *channel) handshake() error {
	if err := c.Handshake(); err != nil {
		return err
	}
	state := c.ConnectionState()
	if state.NegotiatedProtocol != protocol {
		return ErrSelf
	}
	material, err := state.ExportKeyingMaterial("EXPORTER-hither-fleet-proofs", nil, 64)
	if err != nil {
		return err
	}
	c.ours, c.theirs = material[:32], material[32:]
	if c.dialed {
		c.ours, c.theirs = c.theirs, c.ours
	}
	return nil
}

func (c *channel) writeHello(w io.Writer, ring *keys.Ring, hello fleetmsg.Hello) error {
	hello.Proofs = ring.Prove(c.ours)
	return fleetmsg.WriteFrame(w, hello.Append(nil))
}

func readHello(r io.Reader) (fleetmsg.Hello, error) {
	frame, err := fleetmsg.ReadFrame(r, fleetmsg.MaxHello)
	if err != nil {
		return fleetmsg.Hello{}, err
	}
	return fleetmsg.ParseHello(frame)
}

// call is the dialer's side of a handshake. It asks for self only once the other end has shown a key.
func call(ctx context.Context, conn transport.Conn, ring *keys.Ring, own nonce, self func() meeting.Member) (*channel, fleetmsg.Hello, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	c := &channel{socket: newSocket(conn), dialed: true}
	c.Conn = tls.Client(c.socket, tlsConfig(ring, protocol, own.token(ring)))
	var theirs fleetmsg.Hello
	err := transport.Within(ctx, conn, func() (err error) {
		if err := c.handshake(); err != nil {
			return explain(err)
		}
		if err := c.writeHello(c, ring, fleetmsg.Hello{From: self()}); err != nil {
			return err
		}
		theirs, err = readHello(c)
		if err != nil {
			return fmt.Errorf("it accepted the key but not the link: %w", err)
		}
		return nil
	})
	return c, theirs, err
}

// explain says what it means that a TLS handshake which we began has failed.
func explain(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
		return ErrRefused
	}
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	if notTLS || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) {
		return ErrNoMember
	}
	return err
}

// answer is the listener's side of a handshake. The function reply makes our hello from the caller's.
func answer(ctx context.Context, conn transport.Conn, ring *keys.Ring, own nonce, reply func(fleetmsg.Hello) (fleetmsg.Hello, error)) (*channel, fleetmsg.Hello, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	c := &channel{socket: newSocket(conn)}
	c.Conn = tls.Server(c.socket, &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		return configFor(hello.SupportedProtos, ring, own)
	}})
	var theirs fleetmsg.Hello
	err := transport.Within(ctx, conn, func() (err error) {
		if err := c.handshake(); err != nil {
			return err
		}
		theirs, err = readHello(c)
		if err != nil {
			return err
		}
		ours, err := reply(theirs)
		if err != nil {
			return err
		}
		return c.writeHello(c, ring, ours)
	})
	return c, theirs, err
}

// configFor refuses a caller that offers no valid token. It tells our own call so by choosing the token as the protocol.
func configFor(offered []string, ring *keys.Ring, own nonce) (*tls.Config, error) {
	if !slices.Contains(offered, protocol) {
		return nil, ErrNoMember
	}
	token := offered[len(offered)-1]
	switch n, valid := checkToken(ring, token); {
	case !valid:
		return nil, ErrUnknownKey
	case n == own:
		return tlsConfig(ring, token), nil
	}
	return tlsConfig(ring, protocol), nil
}

// Visit shakes hands with a member without becoming one, and returns its hello. It closes conn.
func Visit(ctx context.Context, conn transport.Conn, ring *keys.Ring) (fleetmsg.Hello, error) {
	defer conn.Close()
	_, hello, err := call(ctx, conn, ring, newNonce(), func() meeting.Member { return meeting.Member{} })
	return hello, err
}

func localAddr(conn transport.Conn) netip.Addr { return transport.AddrOf(conn.LocalAddr()).Addr() }
