package swarms

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"iter"

	"hither/internal/core/index"
)

// A snapshot file is the magic string followed by frames. A frame is a length, that many bytes, and their CRC-32C.
// The first frame holds the version, the last is empty, and those between hold entries. Every version must begin
// in this way, so that damage is not taken for a newer version.
const (
	magic = "hither swarms\n"
	// maxFrame keeps a damaged length from asking for much memory.
	maxFrame = 1 << 20
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errDamaged = errors.New("it is damaged")
)

func appendFrame(b, data []byte) []byte {
	return be.AppendUint32(append(be.AppendUint32(b, uint32(len(data))), data...), crc32.Checksum(data, castagnoli))
}

// blocks encodes entries into blocks, each valid until the next.
func blocks(entries iter.Seq[[]index.Entry]) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var block []byte
		for some := range entries {
			for i := range some {
				block = appendEntry(block, &some[i])
				if len(block) < blockSize {
					continue
				}
				if !yield(block) {
					return
				}
				block = block[:0]
			}
		}
		if len(block) > 0 {
			yield(block)
		}
	}
}

func writeSnapshot(w io.Writer, entries iter.Seq[[]index.Entry]) error {
	out := appendFrame([]byte(magic), be.AppendUint32(nil, formatVersion))
	for block := range blocks(entries) {
		out = appendFrame(out, block)
		if _, err := w.Write(out); err != nil {
			return err
		}
		out = out[:0]
	}
	_, err := w.Write(appendFrame(out, nil))
	return err
}

// readSnapshot passes the entries of each frame to apply. It stops at the first damaged frame.
func readSnapshot(r io.Reader, apply func([]index.Entry)) error {
	start := make([]byte, len(magic))
	if err := readFull(r, start); err != nil {
		return err
	}
	if string(start) != magic {
		return fmt.Errorf("%w: it does not begin as a snapshot does", errDamaged)
	}
	frame, err := readFrame(r)
	switch {
	case err != nil:
		return err
	case len(frame) < 4 || be.Uint32(frame) == 0:
		return fmt.Errorf("%w: it has no version", errDamaged)
	case be.Uint32(frame) > formatVersion:
		return fmt.Errorf("a newer Hither wrote it, in version %d, and this one reads version %d; upgrade, or use another path", be.Uint32(frame), formatVersion)
	}
	var entries []index.Entry
	for {
		frame, err = readFrame(r)
		if err != nil || len(frame) == 0 {
			return err
		}
		entries, err = decodeEntries(entries[:0], string(frame))
		if err != nil {
			return fmt.Errorf("%w: %w", errDamaged, err)
		}
		apply(entries)
	}
}

func readFrame(r io.Reader) ([]byte, error) {
	var head [4]byte
	if err := readFull(r, head[:]); err != nil {
		return nil, err
	}
	size := be.Uint32(head[:])
	if size > maxFrame {
		return nil, fmt.Errorf("%w: a block claims %d bytes", errDamaged, size)
	}
	frame := make([]byte, size+crc32.Size)
	if err := readFull(r, frame); err != nil {
		return nil, err
	}
	if crc32.Checksum(frame[:size], castagnoli) != be.Uint32(frame[size:]) {
		return nil, fmt.Errorf("%w: a checksum is wrong", errDamaged)
	}
	return frame[:size], nil
}

func readFull(r io.Reader, b []byte) error {
	_, err := io.ReadFull(r, b)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: it ends early", errDamaged)
	}
	return err
}
