package daemon

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"

	"go.etcd.io/bbolt"
)

// This file finds the damage on which bbolt would not panic, but loop for ever, or read beyond
// its map in a goroutine of its own. It knows as much of version 2 of bbolt's format as that takes.

const (
	metaPages = 2
	// A page has a header, then elements of one size, and then the keys and values that those point to.
	pageHeaderSize, elementSize = 16, 16
	// The value of a bucket has a header. If that names no page, a leaf follows it.
	bucketHeaderSize = 16

	branchFlag, leafFlag = 1, 2 // of a page
	bucketFlag           = 1    // of a leaf's element
)

// A pageWalk visits each page that is in use, once.
type pageWalk struct {
	file     io.ReaderAt
	pageSize int
	unseen   map[uint64]int // the length in pages of each that is yet to be visited
}

// checkPages fails unless the database is a tree of leaves and branches that lie within its file.
func checkPages(tx *bbolt.Tx) error {
	file, err := os.Open(tx.DB().Path())
	if err != nil {
		return err
	}
	defer file.Close()
	w := pageWalk{file: file, pageSize: tx.DB().Info().PageSize, unseen: map[uint64]int{}}
	for id, pages := metaPages, int(tx.Size())/w.pageSize; id < pages; id++ {
		page, err := tx.Page(id)
		switch {
		case err != nil:
			return err
		case page.Type == "free":
			continue
		case page.OverflowCount < 0 || page.OverflowCount >= pages-id:
			return fmt.Errorf("page %d is longer than the file", id)
		}
		w.unseen[uint64(id)] = 1 + page.OverflowCount
		id += page.OverflowCount
	}
	return w.visit(uint64(tx.Cursor().Bucket().Root()), true)
}

// visit checks a page and those below it. Only the top tree may hold buckets.
func (w pageWalk) visit(id uint64, top bool) error {
	length := w.unseen[id]
	if delete(w.unseen, id); length == 0 {
		return fmt.Errorf("page %d is missing, or is used twice", id)
	}
	page := make([]byte, length*w.pageSize)
	if _, err := w.file.ReadAt(page, int64(id)*int64(w.pageSize)); err != nil {
		return err
	}
	return w.check(id, page, top)
}

func (w pageWalk) check(id uint64, page []byte, top bool) error {
	order, nonsense := binary.NativeEndian, fmt.Errorf("page %d makes no sense", id)
	if len(page) < pageHeaderSize {
		return nonsense
	}
	flags, count := order.Uint16(page[8:]), int(order.Uint16(page[10:]))
	if flags != leafFlag && (flags != branchFlag || count == 0) || pageHeaderSize+count*elementSize > len(page) {
		return nonsense
	}
	for i := range count {
		element := page[pageHeaderSize+i*elementSize:]
		field := func(n int) int64 { return int64(order.Uint32(element[4*n:])) }
		var err error
		switch start, end := field(1)+field(2), field(1)+field(2)+field(3); {
		case flags == branchFlag && field(0)+field(1) <= int64(len(element)): // The fields are the key's offset and length, and the child.
			err = w.visit(order.Uint64(element[8:]), top)
		case flags == branchFlag || end > int64(len(element)): // A leaf's are flags, the key's offset and length, and the value's length.
			err = nonsense
		case top && field(0) == bucketFlag:
			err = w.checkBucket(id, element[start:end])
		case top || field(0) != 0:
			err = nonsense
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w pageWalk) checkBucket(id uint64, value []byte) error {
	if len(value) >= bucketHeaderSize && binary.NativeEndian.Uint64(value) != 0 {
		return w.visit(binary.NativeEndian.Uint64(value), false)
	}
	leaf := value[min(bucketHeaderSize, len(value)):]
	if len(leaf) < pageHeaderSize || binary.NativeEndian.Uint16(leaf[8:]) != leafFlag {
		return fmt.Errorf("a bucket in page %d makes no sense", id)
	}
	return w.check(id, leaf, false)
}
