package store

import (
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dustin/go-humanize"

	"hither/internal/store/folder"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
)

// This file finds out before a download whether it fits. Room is reserved only in this
// process's own accounts and not on the disk, so another program can still fill the disk.

// A RoomError says that a download does not fit on its disk.
type RoomError struct{ what string }

func (e *RoomError) Error() string { return e.what }

// Unwrap makes it match localfs.ErrDiskFull.
func (*RoomError) Unwrap() error { return localfs.ErrDiskFull }

// A diskAccount counts the bytes of one disk that are reserved for this process's downloads and not yet used.
type diskAccount struct{ reserved atomic.Int64 }

var diskAccounts = struct {
	sync.Mutex
	byDisk map[string]*diskAccount
}{byDisk: map[string]*diskAccount{}}

// A reservation is the room that is set aside for one file. The zero reservation has none.
type reservation struct {
	left    atomic.Int64
	account atomic.Pointer[diskAccount]
}

// use notes that up to n of the reserved bytes are now used, or are no longer needed.
func (r *reservation) use(n int64) {
	for {
		left := r.left.Load()
		used := min(left, n)
		if used == 0 {
			return
		}
		if r.left.CompareAndSwap(left, left-used) {
			r.account.Load().reserved.Add(-used)
			return
		}
	}
}

func (r *reservation) release() { r.use(r.left.Load()) }

// A demand is the room that some files need on one disk.
type demand struct {
	folder     string // An error names this folder for the disk.
	space      localfs.Space
	files      []*file
	sizes      []int64
	total      int64
	otherNames int // This counts the folders, empty files and links that are to be made too.
}

// reserveRoom sets aside the room that files have yet to take, or fails and sets aside none
// if a disk lacks it. It counts otherNames more inodes against the disk of the first file.
func reserveRoom(root *folder.Folder, files []*file, otherNames int) error {
	demands := demandsOf(root, files, otherNames)
	diskAccounts.Lock()
	defer diskAccounts.Unlock()
	for disk, d := range demands {
		if diskAccounts.byDisk[disk] == nil {
			diskAccounts.byDisk[disk] = new(diskAccount)
		}
		if err := d.fits(diskAccounts.byDisk[disk].reserved.Load()); err != nil {
			return err
		}
	}
	for disk, d := range demands {
		account := diskAccounts.byDisk[disk]
		account.reserved.Add(d.total)
		for i, f := range d.files {
			f.room.account.Store(account)
			f.room.left.Store(d.sizes[i])
		}
	}
	return nil
}

// countOtherNames counts the names that a download must make beside those of toFetch: the
// empty files and links in toMake, the folders above both kinds, and the staging folder.
func countOtherNames(sv *survey, toFetch, toMake []*file) int {
	folders := map[*names.Node]bool{}
	for _, f := range slices.Concat(toFetch, toMake) {
		for n := f.node.Parent; n != nil && !folders[n] && !sv.seen[n].exists; n = n.Parent {
			folders[n] = true
		}
	}
	const forStaging = 3 // These are the folder, its version file and its lock file.
	if sv.at.staging.Exists() {
		return len(folders) + len(toMake)
	}
	return len(folders) + len(toMake) + forStaging
}

// demandsOf returns what files need on each disk. It leaves out a disk that does not report its room.
func demandsOf(root *folder.Folder, files []*file, otherNames int) map[string]*demand {
	byDisk, byFolder := map[string]*demand{}, map[string]*demand{}
	for _, f := range files {
		dir := filepath.Dir(filepath.Dir(f.staged)) // This folder holds the file's staging folder.
		d, measured := byFolder[dir]
		if !measured {
			if space, err := localfs.MeasureDisk(localfs.NearestExisting(root.Absolute(dir))); err == nil {
				if byDisk[space.Disk] == nil {
					byDisk[space.Disk] = &demand{folder: root.Display(dir), space: space, otherNames: otherNames}
					otherNames = 0
				}
				d = byDisk[space.Disk]
			}
			byFolder[dir] = d
		}
		if d == nil {
			continue
		}
		size := (f.size + d.space.Block - 1) / d.space.Block * d.space.Block
		if !f.watch.verifiedStamp().IsZero() { // The file may have a staged copy, which has taken some room already.
			if staged, err := root.Lstat(f.staged); err == nil {
				size -= localfs.Allocated(staged)
			}
		}
		if size > 0 {
			d.files, d.sizes, d.total = append(d.files, f), append(d.sizes, size), d.total+size
		}
	}
	return byDisk
}

// fits fails unless the disk has room for d beside the bytes that other downloads have reserved.
func (d *demand) fits(reserved int64) error {
	amount := func(n int64) string { return humanize.IBytes(uint64(n)) }
	free := d.space.FreeBytes
	var why string
	switch {
	case int64(len(d.files)+d.otherNames) > d.space.FreeFiles:
		why = fmt.Sprintf("there are %d files and folders to make, and the disk can take %d more", len(d.files)+d.otherNames, d.space.FreeFiles)
	case d.total > free:
		why = fmt.Sprintf("the download needs %s, and the disk has %s free", amount(d.total), amount(free))
	case d.total > 0 && d.total > free-reserved:
		why = fmt.Sprintf("the download needs %s, and other downloads need %s of the %s that is free", amount(d.total), amount(reserved), amount(free))
	default:
		return nil
	}
	return &RoomError{fmt.Sprintf("there is too little room in %s: %s; free some space, or select fewer files", d.folder, why)}
}
