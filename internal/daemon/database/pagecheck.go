package database

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"

	"go.etcd.io/bbolt"
)

// This file finds the damage that catchPanic cannot catch. On such damage bbolt would loop for
// ever, or would read beyond its mapped file in a goroutine of its own. The check knows only as
// much of version 2 of bbolt's file format as it needs.

const (
	metaPages = 2
	// A page has a header, then elements of equal size, and then the keys and values that the
	// elements point to.
	pageHeaderSize, elementSize = 16, 16
	// The value of a bucket starts with a header, which names the bucket's root page. If it names
	// none, the bucket is small, and its only leaf follows the header.
	bucketHeaderSize = 16

	branchFlag, leafFlag = 1, 2 // These are flags of a page.
	bucketFlag           = 1    // This is a flag of a leaf's element.
)

// A pageWalk visits each page that is in use, and fails if it reaches one twice.
type pageWalk struct {
	file     io.ReaderAt
	pageSize int
	unseen   map[uint64]int // For each page that is yet to be visited, this has its length with its overflow pages.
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

// visit reads and checks a page and the pages below it. The leaves of the root tree must hold
// only buckets, and those of any other tree must hold none.
func (w pageWalk) visit(id uint64, inRootTree bool) error {
	length := w.unseen[id]
	if length == 0 {
		return fmt.Errorf("page %d is missing, or is used twice", id)
	}
	delete(w.unseen, id)
	page := make([]byte, length*w.pageSize)
	if _, err := w.file.ReadAt(page, int64(id)*int64(w.pageSize)); err != nil {
		return err
	}
	return w.checkPage(id, page, inRootTree)
}

func malformed(id uint64) error { return fmt.Errorf("page %d makes no sense", id) }

func (w pageWalk) checkPage(id uint64, page []byte, inRootTree bool) error {
	if len(page) < pageHeaderSize {
		return malformed(id)
	}
	flags, count := binary.NativeEndian.Uint16(page[8:]), int(binary.NativeEndian.Uint16(page[10:]))
	checkElement := w.checkLeafElement
	if flags == branchFlag && count > 0 {
		checkElement = w.checkBranchElement
	} else if flags != leafFlag {
		return malformed(id)
	}
	if pageHeaderSize+count*elementSize > len(page) {
		return malformed(id)
	}
	for i := range count {
		if err := checkElement(id, page[pageHeaderSize+i*elementSize:], inRootTree); err != nil {
			return err
		}
	}
	return nil
}

// field returns the nth 32-bit field of an element.
func field(element []byte, n int) int64 { return int64(binary.NativeEndian.Uint32(element[4*n:])) }

// checkBranchElement takes the bytes from the start of an element to the end of its page.
func (w pageWalk) checkBranchElement(id uint64, element []byte, inRootTree bool) error {
	keyOffset, keyLength, child := field(element, 0), field(element, 1), binary.NativeEndian.Uint64(element[8:])
	if keyOffset+keyLength > int64(len(element)) {
		return malformed(id)
	}
	return w.visit(child, inRootTree)
}

// checkLeafElement takes the bytes from the start of an element to the end of its page.
func (w pageWalk) checkLeafElement(id uint64, element []byte, inRootTree bool) error {
	flags, keyOffset, keyLength, valueLength := field(element, 0), field(element, 1), field(element, 2), field(element, 3)
	start, end := keyOffset+keyLength, keyOffset+keyLength+valueLength
	switch {
	case end > int64(len(element)):
		return malformed(id)
	case inRootTree && flags == bucketFlag:
		return w.checkBucket(id, element[start:end])
	case inRootTree || flags != 0:
		return malformed(id)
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
	return w.checkPage(id, leaf, false)
}
