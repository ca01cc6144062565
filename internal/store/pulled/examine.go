package pulled

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"slices"

	"hither/internal/content"
	"hither/internal/store/localfs"
)

// hashChunk is how much is hashed between two checks of whether the pull is cancelled.
const hashChunk = 4 << 20

// A finding describes what has a file's final name.
type finding struct {
	exists bool
	// entry describes it. The digest is empty if it was not needed, and the version unless a pull made it.
	entry entry
	// made says that it is as a pull left it, and edited that a pull left something else under this name.
	made, edited bool
	// verified says that it was read, and has the checksum that the source gives.
	verified bool
}

// examine looks at what has a file's final name. A file whose stamp is as recorded is not read.
// Any other is read if a pull may have made it, or if worthReading says so.
func (f *Folder) examine(ctx context.Context, file int, worthReading func(size int64) bool) (finding, error) {
	info, err := f.lookUp(file)
	if info == nil {
		return finding{}, err
	}
	name, stamp := f.Name(file), localfs.StampOf(info)
	recorded := f.record.of(name)
	for _, e := range recorded {
		if e.Size == info.Size() && !stamp.IsWeak() && e.stamp().Matches(stamp) {
			return finding{exists: true, entry: e, made: true}, nil
		}
	}
	found := finding{exists: true, entry: entry{Name: name, Size: info.Size()}.stamped(stamp), edited: len(recorded) > 0}
	if !worthReading(info.Size()) && !slices.ContainsFunc(recorded, func(e entry) bool { return e.Size == info.Size() }) {
		return found, nil
	}
	sums, err := f.hashFinal(ctx, file)
	if err != nil {
		return found, err
	}
	found.entry.SHA256 = sums.sha256()
	found.verified = f.cfg.Files[file].Checksum.Known() && sums.verify() == nil
	for _, e := range recorded {
		if e.SHA256 == found.entry.SHA256 {
			found.entry.Version, found.made, found.edited = e.Version, true, false
		}
	}
	return found, nil
}

func (f *Folder) hashFinal(ctx context.Context, file int) (*digests, error) {
	name, sums := f.nodes[file].Path(), newDigests(f.cfg.Files[file])
	opened, err := f.root.Open(name)
	if err == nil {
		defer opened.Close()
		err = sums.readFrom(ctx, opened)
	}
	if err != nil {
		return nil, localfs.Failure("read", f.root.Display(name), err)
	}
	return sums, nil
}

// digests hashes a file's bytes for the record and, in the same pass, for the source's checksum.
type digests struct {
	want     content.Checksum
	size     int64
	own      hash.Hash
	checksum hash.Hash // It is own itself if the checksum is a SHA-256 or is not known.
}

func newDigests(f File) *digests {
	d := &digests{want: f.Checksum, own: sha256.New()}
	d.checksum = d.own
	if f.Checksum.Known() && f.Checksum.Algorithm != content.SHA256 {
		d.checksum = f.Checksum.NewHash(f.Size)
	}
	return d
}

func (d *digests) Write(p []byte) (int, error) {
	d.size += int64(len(p))
	if d.checksum != d.own {
		d.checksum.Write(p)
	}
	return d.own.Write(p)
}

func (d *digests) readFrom(ctx context.Context, r io.Reader) error {
	for ctx.Err() == nil {
		_, err := io.CopyN(d, r, hashChunk)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (d *digests) sha256() string { return hex.EncodeToString(d.own.Sum(nil)) }

// verify returns a [*content.MismatchError] if the source gives a checksum, and the bytes have another.
func (d *digests) verify() error {
	if !d.want.Known() {
		return nil
	}
	return d.want.Verify(d.checksum)
}
