package database

import (
	"encoding/binary"
	"encoding/json"
	"slices"

	"hither/internal/agent"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A bucket is the name of a bbolt bucket.
type bucket string

const (
	entryBucket    bucket = "entries"    // It has an Entry under each torrent's ID.
	recordBucket   bucket = "records"    // It has a store.Record under each torrent's ID.
	priorityBucket bucket = "priorities" // It has each priorityPage under its pageKey.
	ledgerBucket   bucket = "daemon"     // It has the Ledger under ledgerKey.

	ledgerKey = "ledger"
	idLength  = len(metainfo.Hash{})
)

// keyLengths has the length of the keys in each bucket.
var keyLengths = map[bucket]int{
	entryBucket: idLength, recordBucket: idLength, priorityBucket: len(pageKey(metainfo.Hash{}, 0)), ledgerBucket: len(ledgerKey),
}

func pageKey(id metainfo.Hash, page int) []byte {
	return binary.BigEndian.AppendUint32(id[:], uint32(page))
}

// A Write is one change for [DB.Commit]. It holds its own copy of the value.
type Write struct {
	bucket bucket
	key    []byte
	value  []byte // If this is nil, the write deletes every key that starts with key.
}

func put[T Entry | Ledger | priorityPage | store.Record](b bucket, key []byte, value *T) Write {
	data, _ := json.Marshal(value) // None of these types can fail to be encoded.
	return Write{b, key, data}
}

// PutLedger stores the ledger.
func PutLedger(l *Ledger) Write { return put(ledgerBucket, []byte(ledgerKey), l) }

// PutEntry stores a torrent's entry.
func PutEntry(id metainfo.Hash, e *Entry) Write { return put(entryBucket, id[:], e) }

// PutRecord stores a torrent's record. A nil record deletes the one that is stored.
func PutRecord(id metainfo.Hash, r *store.Record) Write {
	if r == nil {
		return Write{bucket: recordBucket, key: id[:]}
	}
	return put(recordBucket, id[:], r)
}

// PutPriorities stores the priorities of all of a torrent's files.
func PutPriorities(id metainfo.Hash, ps agent.Priorities) (writes []Write) {
	for page := 0; page*filesPerPage < len(ps); page++ {
		writes = append(writes, putPage(id, page, len(ps), ps.Of))
	}
	return writes
}

// PutPriorityChange stores a new priority for some files, whose indexes must be sorted. The
// torrent has fileCount files, with the priorities old before the change. Only the pages that
// hold those files are written.
func PutPriorityChange(id metainfo.Hash, fileCount int, old agent.Priorities, files []int, to agent.Priority) (writes []Write) {
	priorityOf := func(file int) agent.Priority {
		if _, changed := slices.BinarySearch(files, file); changed {
			return to
		}
		return old.Of(file)
	}
	for i, file := range files {
		if i == 0 || file/filesPerPage != files[i-1]/filesPerPage {
			writes = append(writes, putPage(id, file/filesPerPage, fileCount, priorityOf))
		}
	}
	return writes
}

func putPage(id metainfo.Hash, page, fileCount int, priorityOf func(file int) agent.Priority) Write {
	var letters []byte
	for i := page * filesPerPage; i < min((page+1)*filesPerPage, fileCount); i++ {
		letters = append(letters, priorityOf(i)[0])
	}
	return put(priorityBucket, pageKey(id, page), &priorityPage{string(letters)})
}

func deleteTorrent(id metainfo.Hash) []Write {
	return []Write{{bucket: entryBucket, key: id[:]}, {bucket: recordBucket, key: id[:]}, {bucket: priorityBucket, key: id[:]}}
}
