package geo

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/oschwald/maxminddb-golang/v2"
	"github.com/oschwald/maxminddb-golang/v2/mmdbdata"
)

// The format puts its mark within this many bytes of the end.
const (
	maxMindMark     = "\xab\xcd\xefMaxMind.com"
	maxMindMetadata = 128 << 10
)

// maxPathsToNode is IPv4's own subtree and its three aliases. A damaged tree could
// lead to a node by more paths than can ever be walked.
const maxPathsToNode = 4

func isMaxMind(data []byte) bool {
	return bytes.Contains(data[max(0, len(data)-maxMindMetadata):], []byte(maxMindMark))
}

// A maxMindRecord has the fields of MaxMind's layout, which DB-IP shares, and of
// the flat ones of IPinfo and ip-location-db.
type maxMindRecord struct {
	ASN          code   `maxminddb:"autonomous_system_number"`
	Organization string `maxminddb:"autonomous_system_organization"`
	ISP          string `maxminddb:"isp"`
	Continent    code   `maxminddb:"continent"`
	Country      code   `maxminddb:"country"`
	Registered   code   `maxminddb:"registered_country"`
	Subdivisions []code `maxminddb:"subdivisions"` // The largest comes first.
	Traits       struct {
		ASN          code   `maxminddb:"autonomous_system_number"`
		Organization string `maxminddb:"autonomous_system_organization"`
	} `maxminddb:"traits"`

	FlatASN       code   `maxminddb:"asn"`
	FlatName      string `maxminddb:"as_name"`
	FlatContinent string `maxminddb:"continent_code"`
	FlatCountry   string `maxminddb:"country_code"`
	FlatRegion    string `maxminddb:"region_code"`
}

func (r *maxMindRecord) facts() (f facts) {
	f.asn, _ = parseASN(string(cmp.Or(r.ASN, r.Traits.ASN, r.FlatASN)))
	f.name = cmp.Or(r.Organization, r.Traits.Organization, r.FlatName, r.ISP)

	country, region := cmp.Or(r.FlatCountry, string(r.Country)), r.FlatRegion
	if len(r.Subdivisions) > 0 {
		region = string(r.Subdivisions[0])
	}
	continent := strings.ToUpper(cmp.Or(r.FlatContinent, string(r.Continent)))
	if country == "" && continent == "" {
		country, region = string(r.Registered), ""
	}
	f.Geo, _ = parseGeo(country, region) // A value that is not a code counts as unknown.
	if continents[continent] != "" {
		f.Continent = continent
	}
	return f
}

// A code is a value that one layout has as text or a number, and another as the
// "iso_code" or "code" of a map.
type code string

// UnmarshalMaxMindDBCursor skips the rest of such a map, which is most of a record.
func (c *code) UnmarshalMaxMindDBCursor(cursor mmdbdata.Cursor) (mmdbdata.Cursor, error) {
	kind, err := cursor.Kind()
	if err != nil {
		return cursor, err
	}
	switch kind {
	case mmdbdata.KindString:
		s, next, err := cursor.ReadString()
		*c = code(s)
		return next, err
	case mmdbdata.KindUint16, mmdbdata.KindUint32, mmdbdata.KindUint64:
		n, next, err := cursor.ReadUint()
		*c = code(strconv.FormatUint(n, 10))
		return next, err
	case mmdbdata.KindMap:
		return c.readMap(cursor)
	}
	return cursor.Skip()
}

func (c *code) readMap(cursor mmdbdata.Cursor) (mmdbdata.Cursor, error) {
	entries, err := cursor.Map()
	if err != nil {
		return cursor, err
	}
	for next := (mmdbdata.Cursor{}); ; {
		key, value, ok := entries.Next(next)
		switch {
		case !ok:
			return entries.End()
		case string(key) == "iso_code" || string(key) == "code":
			var s string
			s, next, err = value.ReadString()
			*c = code(s)
		default:
			next, err = value.Skip()
		}
		if err != nil {
			return cursor, err
		}
	}
}

// parseMaxMind copies what we use out of the database. Damage then shows at once
// and not in some later lookup, and the names of cities take no memory.
func (b builder) parseMaxMind(data []byte) error {
	reader, err := maxminddb.OpenBytes(data)
	if err == nil {
		defer reader.Close()
		b.kind, b.Format = maxMind, fmt.Sprintf("MaxMind database (%.64s)", reader.Metadata.DatabaseType)
		err = b.copyNetworks(reader)
	}
	if err != nil {
		return fmt.Errorf("%s is a MaxMind database that cannot be read (%w); fetch it again", b.name, err)
	}
	return nil
}

func (b builder) copyNetworks(reader *maxminddb.Reader) error {
	decoded := map[uintptr]factsID{}
	err := b.eachNetwork(reader, decoded, func(prefix netip.Prefix, id factsID) bool {
		b.public = describesInternet(spanOf(prefix), &b.facts[id])
		return !b.public
	})
	if err != nil {
		return err
	}
	return b.eachNetwork(reader, decoded, func(prefix netip.Prefix, id factsID) bool {
		if addresses := spanOf(prefix); b.checkPlausible(addresses, id, func() string { return "at " + prefix.String() }) {
			b.table.begin(addresses, id)
			b.table.end(addresses, noFacts)
			b.Entries++
		}
		return true
	})
}

// eachNetwork visits the networks in order, for as long as visit returns true. Decoded
// holds the records that have been read, by their offsets.
func (b builder) eachNetwork(reader *maxminddb.Reader, decoded map[uintptr]factsID, visit func(netip.Prefix, factsID) bool) error {
	leaves := maxPathsToNode * (reader.Metadata.NodeCount + 1)
	for network := range reader.Networks(maxminddb.IncludeNetworksWithoutData()) {
		leaves--
		if leaves == 0 {
			return errors.New("its search tree is not a tree")
		}
		if err := network.Err(); err != nil {
			return err
		}
		if !network.Found() {
			continue
		}
		id, ok := decoded[network.Offset()]
		if !ok {
			var record maxMindRecord
			if err := network.Decode(&record); err != nil {
				return err
			}
			id = b.intern(record.facts())
			decoded[network.Offset()] = id
		}
		if !visit(network.Prefix(), id) {
			break
		}
	}
	return nil
}
