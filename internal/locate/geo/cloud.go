package geo

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"hither/internal/core/place"
)

// A cloudRange is one item of AWS's ip-ranges.json or Google's cloud.json.
type cloudRange struct {
	AWSv4       string `json:"ip_prefix"`
	AWSv6       string `json:"ipv6_prefix"`
	Region      string `json:"region"`
	BorderGroup string `json:"network_border_group"`

	GoogleV4 string `json:"ipv4Prefix"`
	GoogleV6 string `json:"ipv6Prefix"`
	Scope    string `json:"scope"`
}

var cloudFormats = map[string]string{"aws": "AWS ranges", "gcp": "Google Cloud ranges"}

func (r cloudRange) parse() (span, place.Place, error) {
	network, region, prefix := "aws", r.Region, cmp.Or(r.AWSv4, r.AWSv6)
	if prefix == "" {
		network, region, prefix = "gcp", r.Scope, cmp.Or(r.GoogleV4, r.GoogleV6)
	}
	addresses, err := parsePrefix(prefix)
	switch {
	case err != nil:
		return span{}, place.Place{}, err
	case region == "": // The lists of crawlers have the same shape, but no regions.
		return span{}, place.Place{}, fmt.Errorf("%s has no region or scope; use AWS's ip-ranges.json or Google's cloud.json", prefix)
	case strings.EqualFold(region, "global"):
		return addresses, place.Place{Network: network}, nil
	}
	// The border group of a local zone extends the name of its region, as in us-west-2-lax-1.
	zone := strings.TrimPrefix(strings.TrimPrefix(r.BorderGroup, region), "-")
	site, err := place.Parse(network + "/" + region + "/" + zone)
	return addresses, site, err
}

func (b builder) parseCloud(content string) error {
	b.kind = cloudRanges
	var entries []entry
	err := eachCloudRange(content, func(line int32, r cloudRange, err error) {
		addresses, site, rangeErr := r.parse()
		if err := cmp.Or(err, rangeErr); err != nil {
			b.skip(line, err)
			return
		}
		b.Format = cloudFormats[site.Network]
		// AWS lists a prefix once for each service. The fullest place goes first.
		path := site.Path()
		vagueness := len(slices.DeleteFunc(path[:], func(name string) bool { return name != "" }))
		entries = append(entries, entry{span: addresses, vagueness: uint8(vagueness), id: b.intern(facts{site: site}), line: line})
	})
	if err != nil {
		return fmt.Errorf("%s %w", b.name, err)
	}
	if len(entries)+b.Skipped == 0 {
		return fmt.Errorf("%s is JSON, but lists no prefixes; use AWS's ip-ranges.json or Google's cloud.json", b.name)
	}
	return b.fill(entries, func(_, _ entry) {})
}

// eachCloudRange visits the items of the lists of prefixes, each with the line on
// which it starts and, if it has the wrong shape, an error.
func eachCloudRange(content string, visit func(line int32, r cloudRange, err error)) error {
	decoder := json.NewDecoder(strings.NewReader(content))
	line, counted := int32(1), 0
	nextLine := func() int32 {
		next := len(content) - len(strings.TrimLeft(content[decoder.InputOffset():], ", \t\n"))
		line += int32(strings.Count(content[counted:max(counted, next)], "\n"))
		counted = max(counted, next)
		return line
	}
	readList := func() error {
		if start, err := decoder.Token(); err != nil || start != json.Delim('[') {
			return cmp.Or(err, errors.New("the prefixes are not a list"))
		}
		for decoder.More() {
			var r cloudRange
			start, err := nextLine(), decoder.Decode(&r)
			if _, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
				err = errors.New("the item is not an object whose values are text")
			} else if err != nil {
				return err
			}
			visit(start, r, err)
		}
		_, err := decoder.Token()
		return err
	}

	start, err := decoder.Token()
	if start != json.Delim('{') {
		return nil
	}
	for err == nil && decoder.More() {
		var key json.Token
		key, err = decoder.Token()
		if key == "prefixes" || key == "ipv6_prefixes" {
			err = readList()
		} else if err == nil {
			err = decoder.Decode(new(json.RawMessage))
		}
	}
	if err == nil {
		_, err = decoder.Token()
	}
	if err == nil && decoder.More() {
		err = errors.New("more follows its end")
	}
	if err != nil {
		return fmt.Errorf("line %d: the JSON is damaged or cut off (%w); fetch it again", nextLine(), err)
	}
	return nil
}
