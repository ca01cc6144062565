package mse

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"

	"hither/internal/transport"
	"hither/internal/transport/tcp"

	other "github.com/anacrolix/torrent/mse"
	"golang.org/x/sync/errgroup"
)

var key = Key([]byte("twenty bytes of hash"))

func find(tag Tag) (Key, bool) { return key, tag == TagOf(key) }

// runBothEnds runs the two ends of a connection, and returns their errors.
func runBothEnds(t *testing.T, caller, listener func(transport.Conn) error) (callerErr, listenerErr error) {
	l, err := tcp.Listen(transport.Dialer{}, netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	var group errgroup.Group
	group.Go(func() error {
		sock, err := l.Accept()
		if err != nil {
			return err
		}
		defer sock.Close()
		return listener(sock)
	})
	sock, err := l.Dial(t.Context(), l.Addr())
	if err != nil {
		t.Fatal(err)
	}
	callerErr = caller(sock)
	sock.Close()
	return callerErr, group.Wait()
}

func exchange(stream io.ReadWriter, send, want string) error {
	if _, err := io.WriteString(stream, send); err != nil {
		return err
	}
	got := make([]byte, len(want))
	if _, err := io.ReadFull(stream, got); err != nil || string(got) == want {
		return err
	}
	return errors.New("heard " + string(got))
}

func TestWithAnotherImplementation(t *testing.T) {
	for _, method := range []Methods{Plain, RC4} {
		// The padding differs each time.
		for range 20 {
			dialErr, otherErr := runBothEnds(t, func(sock transport.Conn) error {
				c, err := Dial(sock, key, Plain|RC4, []byte("first, "))
				if err != nil || c.Encrypted() != (method == RC4) {
					return errors.Join(err, ErrNoMethod)
				}
				return exchange(c, "second", "answer")
			}, func(sock transport.Conn) error {
				stream, _, err := other.ReceiveHandshake(t.Context(), sock, func(try func([]byte) bool) { try(key[:]) },
					func(other.CryptoMethod) other.CryptoMethod { return other.CryptoMethod(method) })
				if err != nil {
					return err
				}
				return exchange(stream, "answer", "first, second")
			})
			if err := errors.Join(dialErr, otherErr); err != nil {
				t.Fatalf("dialling, method %d: %v", method, err)
			}

			otherErr, acceptErr := runBothEnds(t, func(sock transport.Conn) error {
				stream, _, err := other.InitiateHandshake(sock, key[:], []byte("first, "), other.CryptoMethod(method))
				if err != nil {
					return err
				}
				return exchange(stream, "second", "answer")
			}, func(sock transport.Conn) error {
				head := make([]byte, 20)
				if _, err := io.ReadFull(sock, head); err != nil {
					return err
				}
				c, _, err := Accept(sock, head, find, Plain, RC4)
				if err != nil {
					return err
				}
				if _, err := c.WriteBuffers(net.Buffers{[]byte("an"), nil, []byte("sw")}); err != nil {
					return err
				}
				return exchange(c, "er", "first, second")
			})
			if err := errors.Join(otherErr, acceptErr); err != nil {
				t.Fatalf("accepting, method %d: %v", method, err)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	dial := func(key Key, offer Methods) func(transport.Conn) error {
		return func(sock transport.Conn) error {
			_, err := Dial(sock, key, offer, nil)
			return err
		}
	}
	send := func(b []byte) func(transport.Conn) error {
		return func(sock transport.Conn) error {
			_, err := sock.Write(b)
			_, _ = io.Copy(io.Discard, sock)
			return err
		}
	}
	for name, tc := range map[string]struct {
		caller func(transport.Conn) error
		want   error
	}{
		"another torrent": {dial(Key{1}, RC4), ErrUnknown},
		"only plain":      {dial(key, Plain), ErrNoMethod},
		"a key of zero":   {send(make([]byte, keySize)), ErrMalformed},
		"endless padding": {send(bytes.Repeat([]byte("x"), keySize+maxPad+20)), ErrMalformed},
	} {
		_, err := runBothEnds(t, tc.caller, func(sock transport.Conn) error {
			_, _, err := Accept(sock, nil, find, RC4)
			return err
		})
		if !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}

// A scriptedConn is a connection that yields fixed bytes and discards what is written to it.
type scriptedConn struct {
	transport.Conn
	input io.Reader
}

func (s scriptedConn) Read(p []byte) (int, error) { return s.input.Read(p) }

func (scriptedConn) Write(p []byte) (int, error) { return len(p), nil }

// FuzzHandshake checks that no fixed input completes a handshake, since it cannot depend on
// our public key.
func FuzzHandshake(f *testing.F) {
	f.Add([]byte("GET / HTTP/1.0\r\n\r\n"))
	f.Add(append(make([]byte, keySize-1), bytes.Repeat([]byte{1}, 700)...))
	f.Add(bytes.Repeat([]byte{7}, 700))
	f.Fuzz(func(t *testing.T, b []byte) {
		_, _, acceptErr := Accept(scriptedConn{input: bytes.NewReader(b)}, nil, find, RC4, Plain)
		_, dialErr := Dial(scriptedConn{input: bytes.NewReader(b)}, key, RC4|Plain, nil)
		if acceptErr == nil || dialErr == nil {
			t.Fatalf("%x shook hands: %v, %v", b, acceptErr, dialErr)
		}
	})
}

// FuzzOffer encrypts its input with the right key, so that the input reaches the parser of the
// encrypted fields.
func FuzzOffer(f *testing.F) {
	f.Add(slices.Concat(methodField(RC4|Plain), field([]byte("first")), []byte("more")))
	f.Add([]byte{0, 0, 0, 2, 0, 3, 1, 2, 3, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, fields []byte) {
		var caller handshake
		caller.out = caller.cipher("keyA", key)
		listener := newHandshake(scriptedConn{input: bytes.NewReader(caller.encrypt(fields))}, nil)
		listener.in = listener.cipher("keyA", key)
		offer, first, err := listener.readOffer()
		if err != nil {
			return
		}
		stream, err := io.ReadAll(listener.finish(RC4, first))
		padding := int(binary.BigEndian.Uint16(fields[4:]))
		if want := fields[4+2+padding+2:]; err != nil || offer != Methods(binary.BigEndian.Uint32(fields)) || !bytes.Equal(stream, want) {
			t.Errorf("got %d and %q, %v; want %q", offer, stream, err, want)
		}
	})
}
