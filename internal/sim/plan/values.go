package plan

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"hither/internal/base/bytesize"
	"hither/internal/content"
	"hither/internal/core/place"
	"hither/internal/sim"
	"hither/internal/sim/world"
)

// noLimit is the speed of a link that never slows anything.
const noLimit = "unlimited"

// pricePattern splits a price into a currency sign before, the number, and a sign after.
var pricePattern = regexp.MustCompile(`^(\p{Sc}?) ?(\+?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?(\p{Sc}?)(?i: ?(?:/|per) ?GB)?$`)

// A table holds the values of one TOML table. Each value is valid on its own.
type table struct {
	kind  tableKind
	line  int            // The table starts on this line.
	lines map[string]int // It holds the line of each key that the table sets.

	group             sim.Group
	currency          string
	size, pieceLength int64
	arrival           time.Duration
}

func newTable(kind tableKind, line int) *table {
	return &table{kind: kind, line: line, lines: map[string]int{}}
}

func (t *table) has(key string) bool { return t.lines[key] > 0 }

// set parses the value of a key that the table may have.
func (t *table) set(key string, node *unstable.Node) (err error) {
	value := strings.Join(strings.Fields(string(node.Data)), " ") // Pasted text has spaces of all kinds.
	switch isNumber := node.Kind == unstable.Integer || node.Kind == unstable.Float; {
	case isNumber && key != "place":
		value = strings.ReplaceAll(value, "_", "")
	case node.Kind != unstable.String:
		return fmt.Errorf("it cannot be %s; write it like %s", describeKind(node.Kind), sampleLines[key])
	}

	switch key {
	case "place":
		t.group.Place, err = place.Parse(value)
		return err
	case "size":
		t.size, err = parseSize(value)
	case "piece-length":
		t.pieceLength, err = parsePieceLength(value)
	case "arrival":
		t.arrival, err = parseArrival(value)
	case "hosts":
		t.group.Hosts, err = parseHosts(value)
	case "up":
		t.group.Up, err = parseUplink(value)
	case "down":
		t.group.Down, err = parseSpeed(value)
	case "border":
		t.group.Border, err = parseSpeed(value)
	case "price":
		t.group.Price, t.currency, err = parsePrice(value)
	}
	if err != nil {
		return fmt.Errorf("invalid value %.80q: %w", value, err)
	}
	return nil
}

// sampleLines shows a good line for each key, for errors to quote.
var sampleLines = map[string]string{
	"size": `size = "3GB"`, "piece-length": `piece-length = "4MiB"`, "arrival": `arrival = "30s"`,
	"place": `place = "berlin"`, "hosts": `hosts = 20`, "price": `price = 0.02`,
	"up": `up = "1Gbit"`, "down": `down = "1Gbit"`, "border": `border = "10Gbit"`,
}

// describeKind names a kind of TOML value other than a string.
func describeKind(kind unstable.Kind) string {
	switch kind {
	case unstable.Array:
		return "a list"
	case unstable.InlineTable:
		return "a table"
	case unstable.Bool:
		return "true or false"
	case unstable.Integer, unstable.Float:
		return "a number"
	}
	return "a date or a time of day"
}

func parseSize(value string) (int64, error) {
	n, err := bytesize.Parse(value)
	if err != nil {
		return 0, err
	}
	if lower := strings.ToLower(value); strings.HasSuffix(lower, "/s") || strings.HasSuffix(lower, "bps") {
		return 0, errors.New("that is a speed; write a size like 3GB")
	}
	if n < minSize || n > maxSize {
		return 0, errors.New("write a size from 1MB to 1TB, with its unit")
	}
	return n, nil
}

func parsePieceLength(value string) (int64, error) {
	n, err := bytesize.Parse(value)
	if err != nil {
		return 0, err
	}
	return n, content.CheckPieceLength(n)
}

func parseHosts(value string) (int, error) {
	n, err := strconv.Atoi(value)
	if err != nil || n < 1 || n > maxHosts {
		return 0, fmt.Errorf("write a whole number from 1 to %d", maxHosts)
	}
	return n, nil
}

func parseArrival(value string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.Replace(strings.ReplaceAll(value, " ", ""), "min", "m", 1))
	if err != nil || d < 0 || d > maxArrival {
		return 0, errors.New("write a time from 0s to 1h, such as 30s or 5m")
	}
	return d, nil
}

// parseSpeed insists on a unit, because links are sold in bits and files are counted in bytes.
func parseSpeed(value string) (world.Rate, error) {
	if strings.EqualFold(value, noLimit) {
		return 0, nil
	}
	switch unit, isSize := bytesize.Unit(value); {
	case !isSize:
		return 0, errors.New("write a speed like 1Gbit, 40 Mbit/s or 300MB/s")
	case unit == "" || unit == "b":
		return 0, errors.New("that could be bits or bytes; write a speed like 100Mbit or 100MB/s")
	}
	n, err := bytesize.Parse(value)
	if err != nil || world.Rate(n) < minSpeed || world.Rate(n) > maxSpeed {
		return 0, errors.New("write a speed from 1kbit to 10Tbit")
	}
	return world.Rate(n), nil
}

func parseUplink(value string) (world.Rate, error) {
	rate, err := parseSpeed(value)
	if err == nil && rate == 0 {
		return 0, errors.New("an uplink needs a limit; write it like 1Gbit")
	}
	return rate, err
}

func parsePrice(value string) (price float64, currency string, err error) {
	if parts := pricePattern.FindStringSubmatch(value); parts != nil && (parts[1] == "" || parts[3] == "") {
		if price, err := strconv.ParseFloat(parts[2], 64); err == nil && price <= maxPrice {
			return price, parts[1] + parts[3], nil
		}
	}
	return 0, "", fmt.Errorf(`write the price of a GB like 0.02 or "$0.02", from 0 to %d`, maxPrice)
}
