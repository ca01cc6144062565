// Package unpack reads data that may be compressed with gzip, bzip2, xz or zstd.
// It goes by the content, since files get renamed and pipes have no name.
package unpack

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	// bufferSize keeps system calls rare for callers that read small records.
	bufferSize = 64 << 10
	// longestMark is the length of bzip2's magic number, which is the longest.
	longestMark = 10
	// maxWindow is the most history that the zstd command accepts by default.
	maxWindow = 128 << 20
)

// A format is one way to compress.
type format struct {
	name   string
	starts func(head []byte) bool
	open   func(io.Reader) (io.ReadCloser, error)
}

var formats = []format{
	{"gzip", startsWith("\x1f\x8b\x08"), openGzip},
	{"bzip2", startsBzip2, openBzip2},
	{"xz", startsWith("\xfd7zXZ\x00"), openXZ},
	{"zstd", startsWith("\x28\xb5\x2f\xfd"), openZstd},
	// The pzstd command starts with this skippable frame.
	{"zstd", startsWith("\x50\x2a\x4d\x18\x04\x00\x00\x00"), openZstd},
}

// NewReader returns the unpacked content of r. Plain data passes through. A
// compressed stream that is cut off yields what it can, and then
// io.ErrUnexpectedEOF. The caller bounds how much it reads, and closes r itself.
func NewReader(r io.Reader) (io.ReadCloser, error) {
	packed := bufio.NewReaderSize(r, bufferSize)
	head, err := packed.Peek(longestMark)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	for _, f := range formats {
		if f.starts(head) {
			content, err := f.open(packed)
			if err != nil {
				return nil, f.explain(err)
			}
			return reader{content, f}, nil
		}
	}
	return io.NopCloser(packed), nil
}

// A reader gives the errors of every format the same shape.
type reader struct {
	io.ReadCloser
	format format
}

func (r reader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	return n, r.format.explain(err)
}

func (f format) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.ErrUnexpectedEOF):
		return io.ErrUnexpectedEOF
	case errors.Is(err, io.EOF):
		return io.EOF
	}
	return fmt.Errorf("cannot unpack its %s data: %w", f.name, err)
}

func startsWith(mark string) func([]byte) bool {
	return func(head []byte) bool { return bytes.HasPrefix(head, []byte(mark)) }
}

// startsBzip2 also checks the magic number of the first block, or of an empty stream. "BZh" alone would
// match an MRT file from April 2005, since those files start with a time.
func startsBzip2(head []byte) bool {
	if len(head) < longestMark || string(head[:3]) != "BZh" {
		return false
	}
	mark := string(head[4:longestMark])
	return mark == "\x31\x41\x59\x26\x53\x59" || mark == "\x17\x72\x45\x38\x50\x90"
}

func openGzip(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) }

func openBzip2(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(r)), nil }

func openZstd(r io.Reader) (io.ReadCloser, error) {
	decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}
