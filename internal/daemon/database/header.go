package database

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"strconv"
)

// Each stored value has a header, because bbolt has no checksums for values. The header is the
// first three fields of the value's JSON: "shelf" is its bucket, "revision" the number of the
// transaction that wrote it, and "crc" a checksum of its key and its other fields. Recovery finds
// values by their headers, and tells the latest version of each by its revision.

var headerPattern = regexp.MustCompile(`^\{"shelf":"([a-z]+)","revision":([0-9]+),"crc":([0-9]+),`)

// v1Starts matches how the values of each bucket begin in format 1, which had no headers.
var v1Starts = map[bucket]*regexp.Regexp{
	entryBucket:  regexp.MustCompile(`^\{"(link|dir)":`),
	recordBucket: regexp.MustCompile(`^\{"pieces":`),
	ledgerBucket: regexp.MustCompile(`^\{"settings":`),
}

func isV1(b bucket, value []byte) bool { return v1Starts[b] != nil && v1Starts[b].Match(value) }

func checksum(key, fields []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, fields)
}

// addHeader returns a JSON object with a header, which replaces any header that the object has.
func addHeader(b bucket, key, value []byte, revision int) []byte {
	fields := value[max(len(headerPattern.Find(value)), len("{")):]
	return fmt.Appendf(nil, `{"shelf":%q,"revision":%d,"crc":%d,%s`, b, revision, checksum(key, fields), fields)
}

// checkHeader returns the revision of a value, and whether the value matches its header. A value
// in format 1 cannot be checked, so it passes, with revision 0.
func checkHeader(b bucket, key, value []byte) (revision int, ok bool) {
	parts := headerPattern.FindSubmatch(value)
	if parts == nil {
		return 0, isV1(b, value)
	}
	revision, err := strconv.Atoi(string(parts[2]))
	fields := value[len(parts[0]):]
	return revision, err == nil && bucket(parts[1]) == b && string(parts[3]) == fmt.Sprint(checksum(key, fields))
}
