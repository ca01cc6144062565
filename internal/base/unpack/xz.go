package unpack

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/ulikunitz/xz"
)

// xzEnd is the last two bytes of a whole stream. Only zeros may follow.
var xzEnd = [2]byte{'Y', 'Z'}

// An xzReader notices a stream that is cut off between blocks, which the library
// takes for its end.
type xzReader struct {
	content *xz.Reader
	tail    *tail
}

func openXZ(r io.Reader) (io.ReadCloser, error) {
	end := new(tail)
	content, err := xz.NewReader(bufio.NewReaderSize(io.TeeReader(r, end), bufferSize))
	return io.NopCloser(xzReader{content, end}), err
}

func (r xzReader) Read(p []byte) (int, error) {
	n, err := r.content.Read(p)
	if errors.Is(err, io.EOF) && *r.tail != xzEnd {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// A tail holds the last two bytes that were written to it, not counting zeros at the end.
type tail [2]byte

func (t *tail) Write(p []byte) (int, error) {
	kept := bytes.TrimRight(p, "\x00")
	for _, b := range kept[max(0, len(kept)-len(t)):] {
		*t = tail{t[1], b}
	}
	return len(p), nil
}
