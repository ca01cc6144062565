package store

import (
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dustin/go-humanize"
)

// This file finds out before a download whether it fits. Nothing is allocated, so another
// program can still fill the disk.

// A diskSpace is what a disk has left.
type diskSpace struct {
	id        string // the same for all folders of one disk
	block     int64  // A file takes a multiple of it.
	free      int64
	freeFiles int64
}

// A disk counts the room that is promised to this process's downloads, and is still free.
type disk struct{ promised atomic.Int64 }

var disks = struct {
	sync.Mutex
	byID map[string]*disk
}{byID: map[string]*disk{}}

// A RoomError says that a download does not fit on its disk.
type RoomError struct{ what string }

func (e *RoomError) Error() string { return e.what }

// Unwrap makes it match ErrDiskFull.
func (*RoomError) Unwrap() error { return ErrDiskFull }

// A demand is the room that some files need on one disk.
type demand struct {
	folder string
	space  diskSpace
	files  []*file
	sizes  []int64
	total  int64
	names  int // folders, empty files and links that are to be made too
}

// promiseRoom sets aside the room that files have yet to take, or fails if a disk lacks it.
// So many other names are to be made on the disk of the first.
func (s *Files) promiseRoom(files []*file, names int) error {
	demands := s.demands(files, names)
	disks.Lock()
	defer disks.Unlock()
	for id, d := range demands {
		if disks.byID[id] == nil {
			disks.byID[id] = new(disk)
		}
		if err := d.fits(disks.byID[id].promised.Load()); err != nil {
			return err
		}
	}
	for id, d := range demands {
		disks.byID[id].promised.Add(d.total)
		for i, f := range d.files {
			f.disk.Store(disks.byID[id])
			f.owed.Store(d.sizes[i])
		}
	}
	return nil
}

// namesToMake counts the folders, empty files and links that a download needs beside those files.
func (sv *survey) namesToMake(toFetch []*file) int {
	folders := map[*node]bool{}
	for _, f := range slices.Concat(toFetch, sv.toMake) {
		for n := f.node.parent; n != nil && !folders[n] && !sv.seen[n].exists; n = n.parent {
			folders[n] = true
		}
	}
	const inStaging = 3 // the folder, its version and its lock
	if sv.staging.isUsed() {
		return len(folders) + len(sv.toMake)
	}
	return len(folders) + len(sv.toMake) + inStaging
}

// demands returns what files need, by the ID of the disk. It leaves out a disk that does not tell its room.
func (s *Files) demands(files []*file, names int) map[string]*demand {
	byDisk, byFolder := map[string]*demand{}, map[string]*demand{}
	for _, f := range files {
		folder := filepath.Dir(filepath.Dir(f.staged))
		d, measured := byFolder[folder]
		if !measured {
			if space, err := measureDisk(nearestExisting(s.root.absolute(folder))); err == nil {
				if byDisk[space.id] == nil {
					byDisk[space.id] = &demand{folder: s.display(folder), space: space, names: names}
					names = 0
				}
				d = byDisk[space.id]
			}
			byFolder[folder] = d
		}
		if d == nil {
			continue
		}
		size := (f.size + d.space.block - 1) / d.space.block * d.space.block
		if !f.watch.verifiedStamp().isZero() {
			if staged, err := s.root.Lstat(f.staged); err == nil {
				size -= allocated(staged)
			}
		}
		if size > 0 {
			d.files, d.sizes, d.total = append(d.files, f), append(d.sizes, size), d.total+size
		}
	}
	return byDisk
}

func (d *demand) fits(promised int64) error {
	amount := func(n int64) string { return humanize.IBytes(uint64(n)) }
	var why string
	switch {
	case int64(len(d.files)+d.names) > d.space.freeFiles:
		why = fmt.Sprintf("there are %d files and folders to make, and the disk can take %d more", len(d.files)+d.names, d.space.freeFiles)
	case d.total > d.space.free:
		why = fmt.Sprintf("the download needs %s, and the disk has %s free", amount(d.total), amount(d.space.free))
	case d.total > 0 && d.total > d.space.free-promised:
		why = fmt.Sprintf("the download needs %s, and other downloads need %s of the %s that is free", amount(d.total), amount(promised), amount(d.space.free))
	default:
		return nil
	}
	return &RoomError{fmt.Sprintf("there is too little room in %s: %s; free some space, or select fewer files", d.folder, why)}
}

// useRoom notes that up to n bytes of what was promised to f are used, or no longer needed.
func (f *file) useRoom(n int64) {
	for {
		owed := f.owed.Load()
		used := min(owed, n)
		if used == 0 {
			return
		}
		if f.owed.CompareAndSwap(owed, owed-used) {
			f.disk.Load().promised.Add(-used)
			return
		}
	}
}

func (f *file) releaseRoom() { f.useRoom(f.owed.Load()) }
