package main

import (
	"context"
	"crypto/sha1"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/e2e/lab"
)

// hashBare times SHA-1 on all cores, over pieces that are already in memory.
func hashBare(data []byte, pieceLength int) time.Duration {
	began := time.Now()
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for end := 0; end < len(data); {
				end = int(taken.Add(int64(pieceLength)))
				if end <= len(data) {
					sha1.Sum(data[end-pieceLength : end])
				}
			}
		})
	}
	workers.Wait()
	return time.Since(began)
}

// copyBare measures the machine's limit for a transfer. It sends the content, which is one
// file, from the origin to a file of the first host. It uses one TCP connection, sendfile and
// splice, and no hashing. Both ends are in this process.
func (s *swarm) copyBare(ctx context.Context) (took, cpu time.Duration, err error) {
	listener, err := s.Origin.Listen()
	if err != nil {
		return 0, 0, err
	}
	defer listener.Close()
	dir, err := os.MkdirTemp(s.dir, "bare")
	if err != nil {
		return 0, 0, err
	}
	defer os.RemoveAll(dir)
	before, err := lab.OwnCPU()
	if err != nil {
		return 0, 0, err
	}

	began := time.Now()
	ends, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { listener.Close() })
	ends.Go(func() error { return sendFile(listener, s.content.Path()) })
	ends.Go(func() error { return s.receiveFile(ctx, filepath.Join(dir, s.content.Name)) })
	if err := ends.Wait(); err != nil {
		return 0, 0, err
	}
	took = time.Since(began)
	after, err := lab.OwnCPU()
	if err != nil {
		return 0, 0, err
	}
	return took, after - before, s.content.Verify(dir)
}

func sendFile(listener net.Listener, path string) error {
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	defer conn.Close()
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = io.Copy(conn, f)
	return err
}

func (s *swarm) receiveFile(ctx context.Context, path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	defer f.Close()
	conn, err := s.Hosts[0][0].Dial(ctx, "tcp", s.Origin.Addr.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_, err = f.ReadFrom(conn)
	return err
}
