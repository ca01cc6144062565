package daemon

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"strconv"
)

// This file gives each stored value a header, since bbolt has no checksums. The header is the
// first three fields of the value's JSON: its shelf, the number of its transaction, and a CRC of
// its key and the rest. Recovery finds values by it, and tells each from its older versions.

var header = regexp.MustCompile(`^\{"shelf":"([a-z]+)","revision":([0-9]+),"crc":([0-9]+),`)

// firstStart matches how the values of each shelf begin in the first format, which had no header.
var firstStart = map[shelf]*regexp.Regexp{
	entries: regexp.MustCompile(`^\{"(link|dir)":`), records: regexp.MustCompile(`^\{"pieces":`), own: regexp.MustCompile(`^\{"settings":`),
}

func checksum(key, fields []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, fields)
}

// seal puts a header on a JSON object, in place of any that it has.
func seal(s shelf, key, value []byte, revision int) []byte {
	fields := value[max(len(header.Find(value)), 1):]
	return fmt.Appendf(nil, `{"shelf":%q,"revision":%d,"crc":%d,%s`, s, revision, checksum(key, fields), fields)
}

func isFirstFormat(s shelf, value []byte) bool {
	return firstStart[s] != nil && firstStart[s].Match(value)
}

// unseal returns the revision of a value, which is 0 in the first format, and whether it is sound.
func unseal(s shelf, key, value []byte) (revision int, sound bool) {
	parts := header.FindSubmatch(value)
	if parts == nil {
		return 0, isFirstFormat(s, value)
	}
	revision, err := strconv.Atoi(string(parts[2]))
	return revision, err == nil && shelf(parts[1]) == s && string(parts[3]) == fmt.Sprint(checksum(key, value[len(parts[0]):]))
}
