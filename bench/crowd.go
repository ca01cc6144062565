package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/e2e/lab"
	"hither/internal/base/sleep"
	wire "hither/internal/wire/peer"
)

const (
	// crowdTime is long enough for two rounds of the slowest choker.
	crowdTime = 20 * time.Second
	blockSize = 16 << 10
	// A downloader asks for runBlocks more blocks whenever no more than that many are
	// outstanding.
	runBlocks = 16
)

var errWrongBlock = errors.New("the seed sent a wrong block")

// A crowd is a set of downloaders that never finish and never serve each other. So all the
// work falls on the seed, and its choker alone decides who is served.
type crowd struct {
	content     []byte
	pieceLength int
	infoHash    [20]byte
	received    atomic.Int64
}

// serveCrowd returns the CPU seconds that a seed spends on each GiB.
func (s *swarm) serveCrowd(ctx context.Context, client lab.Client) (perGiB float64, err error) {
	c := &crowd{pieceLength: int(s.pieceKiB << 10)}
	c.content, err = os.ReadFile(s.content.Path())
	if err != nil {
		return 0, err
	}
	if _, err := hex.Decode(c.infoHash[:], []byte(s.torrent.InfoHash)); err != nil {
		return 0, err
	}
	if err := s.publish(ctx, client); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, crowdTime)
	defer cancel()
	hosts, pieces := s.Hosts[0], len(c.content)/c.pieceLength
	var downloaders errgroup.Group
	for i, host := range hosts {
		downloaders.Go(func() error {
			// The downloaders arrive over one second, and try again after a second if the seed
			// refuses them.
			for pause := time.Second * time.Duration(i) / time.Duration(len(hosts)); sleep.For(ctx, pause); pause = time.Second {
				conn, err := host.Dial(ctx, "tcp", s.Origin.Addr.String())
				if err != nil {
					continue
				}
				stop := context.AfterFunc(ctx, func() { conn.Close() })
				err = c.download(conn, i, i*pieces/len(hosts)*c.pieceLength)
				stop()
				conn.Close()
				if errors.Is(err, errWrongBlock) {
					return err
				}
			}
			return nil
		})
	}
	if err := downloaders.Wait(); err != nil {
		return 0, err
	}
	if c.received.Load() == 0 {
		return 0, errors.New("the seed sent nothing")
	}
	cpu, err := s.seed.CPU()
	return (cpu - s.seed.idleCPU).Seconds() / (float64(c.received.Load()) / (1 << 30)), err
}

// download requests the content from the offset next on, and starts again at its end, until
// the connection fails.
func (c *crowd) download(conn net.Conn, number, next int) error {
	hello := wire.Handshake{InfoHash: c.infoHash}
	copy(hello.PeerID[:], fmt.Sprintf("-XX0000-%012d", number))
	if _, err := conn.Write(hello.Append(nil)); err != nil {
		return err
	}
	in := bufio.NewReaderSize(conn, runBlocks*blockSize)
	theirs, err := wire.ReadHandshake(in)
	if err == nil {
		err = theirs.ReadPeerID(in)
	}
	if err != nil {
		return err
	}
	out := wire.Message{Type: wire.Interested}.Append(nil)
	for choked, awaited := true, 0; ; out = out[:0] {
		for !choked && awaited <= runBlocks {
			for range runBlocks {
				out = wire.Message{Type: wire.Request, Index: uint32(next / c.pieceLength), Begin: uint32(next % c.pieceLength), Length: blockSize}.Append(out)
				next = (next + blockSize) % len(c.content)
			}
			awaited += runBlocks
		}
		if len(out) > 0 {
			if _, err := conn.Write(out); err != nil {
				return err
			}
		}
		m, err := readMessage(in)
		if err != nil {
			return err
		}
		switch m.Type {
		case wire.Choke:
			choked, awaited = true, 0
		case wire.Unchoke:
			choked = false
		case wire.Piece:
			at := min(int(m.Index)*c.pieceLength+int(m.Begin), len(c.content))
			if !bytes.HasPrefix(c.content[at:], m.Payload) {
				return errWrongBlock
			}
			c.received.Add(int64(len(m.Payload)))
			awaited = max(awaited-1, 0)
		}
	}
}

// readMessage returns a message that is valid until the next read.
func readMessage(in *bufio.Reader) (wire.Message, error) {
	for need := 1; ; {
		b, err := in.Peek(need)
		if err != nil {
			return wire.Message{}, err
		}
		m, size, err := wire.Parse(b)
		if err != nil {
			return m, err
		}
		need = size
		if size <= len(b) {
			_, err = in.Discard(size)
			return m, err
		}
	}
}
