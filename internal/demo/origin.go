package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/serve"
	"hither/internal/engine"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/store/localfs"
	"hither/internal/transport"
	"hither/internal/wire/metainfo"
)

// maxConnections is more than all members together open to an origin.
const maxConnections = 512

// A fileServer is an HTTP origin on loopback that has one file, and counts what it sends.
type fileServer struct {
	url  *url.URL // Its path is random, so that other users of the machine cannot read the content.
	file *os.File
	size int64
	sum  uint32 // It is the file's CRC-32.
	sent atomic.Int64

	stop    context.CancelFunc
	serving sync.WaitGroup
}

// serveContent lays the content's files end to end in the file named joined, and serves that.
func serveContent(ctx context.Context, path string, info *metainfo.Info, joined string) (*fileServer, error) {
	file, err := os.Create(joined)
	if err != nil {
		return nil, err
	}
	sum := crc32.NewIEEE()
	size, err := join(io.MultiWriter(file, sum), path, info)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	listener, addr, err := serve.ListenTCP(netip.AddrPortFrom(loopback, 0))
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s := &fileServer{url: &url.URL{Scheme: "http", Host: addr.String(), Path: "/" + rand.Text()}, file: file, size: size, sum: sum.Sum32()}
	ctx, s.stop = context.WithCancel(ctx)
	// If the server fails, so do the pulls.
	s.serving.Go(func() { _ = serve.HTTP(ctx, listener, s, nil, maxConnections, slog.New(slog.DiscardHandler)) })
	return s, nil
}

func join(w io.Writer, path string, info *metainfo.Info) (size int64, err error) {
	found, err := os.Stat(path)
	if err != nil {
		return 0, err
	}
	for _, f := range info.Files {
		if f.Pad || f.Size == 0 {
			continue
		}
		name := path
		if found.IsDir() {
			name = filepath.Join(path, filepath.Join(f.Path[1:]...))
		}
		if err := copyFile(w, name, f.Size); err != nil {
			return 0, localfs.Failure("copy", name, err)
		}
		size += f.Size
	}
	return size, nil
}

func copyFile(w io.Writer, name string, size int64) error {
	file, err := localfs.OpenForReading(name)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = io.CopyN(w, file, size)
	return err
}

func (s *fileServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != s.url.Path {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("ETag", fmt.Sprintf(`"%08x"`, s.sum))
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(s, 0, s.size))
}

// ReadAt reads the file for a reply, and counts the bytes as sent.
func (s *fileServer) ReadAt(p []byte, off int64) (int, error) {
	n, err := s.file.ReadAt(p, off)
	s.sent.Add(int64(n))
	return n, err
}

// resolve asks the server what the file is, as a host with this dialer.
func (s *fileServer) resolve(ctx context.Context, dialer transport.Dialer) (origin.Object, error) {
	client := web.NewClient(web.ClientConfig{Dialer: dialer, UserAgent: engine.ClientName, Policy: web.Policy{}.With(s.url)})
	resource, err := client.Resolve((&http.Request{Method: http.MethodGet, URL: s.url, Header: http.Header{}}).WithContext(ctx))
	if err != nil {
		return origin.Object{}, err
	}
	if resource.Unshared != nil {
		resource.Unshared.Body.Close()
		return origin.Object{}, errors.New("the demo's origin gave an answer that members cannot share")
	}
	return resource.Object, nil
}

func (s *fileServer) close() {
	s.stop()
	s.serving.Wait()
	s.file.Close()
}
