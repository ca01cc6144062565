package cli

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"hither/internal/base/bytesize"
	"hither/internal/core/place"
	"hither/internal/sim"
	"hither/internal/sim/world"
	"hither/internal/store/create"
)

// noLimit is the speed of a link that never slows anything.
const noLimit = "unlimited"

// pricePattern splits a price into a currency sign before, the number, and a sign after.
var pricePattern = regexp.MustCompile(`^(\p{Sc}?) ?(\+?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?(\p{Sc}?)(?i: ?(?:/|per) ?GB)?$`)

// A planTable is the values of one table, each valid on its own.
type planTable struct {
	name  string
	line  int
	lines map[string]int // of the keys that it has

	group             sim.Group
	currency          string
	size, pieceLength int64
	arrival           time.Duration
}

func newPlanTable(name string, line int) *planTable {
	return &planTable{name: name, line: line, lines: map[string]int{}}
}

func (t *planTable) has(key string) bool { return t.lines[key] > 0 }

func (t *planTable) set(key string, node *unstable.Node) (err error) {
	value := strings.Join(strings.Fields(string(node.Data)), " ") // pasted text has spaces of all kinds
	switch isNumber := node.Kind == unstable.Integer || node.Kind == unstable.Float; {
	case isNumber && key != "place":
		value = strings.ReplaceAll(value, "_", "")
	case node.Kind != unstable.String:
		return fmt.Errorf("it cannot be %s; write it like %s", tomlKind(node.Kind), planSamples[key])
	}

	switch key {
	case "place":
		t.group.Place, err = place.Parse(value)
		return err
	case "size":
		t.size, err = parsePlanSize(value)
	case "piece-length":
		t.pieceLength, err = parsePieceLength(value)
	case "arrival":
		t.arrival, err = parseArrival(value)
	case "hosts":
		hosts := wholeNumber{least: 1, most: maxPlanHosts}
		err = hosts.Set(value)
		t.group.Hosts = int(hosts.value)
	case "up":
		if t.group.Up, err = parseSpeed(value); err == nil && t.group.Up == 0 {
			err = errors.New("an uplink needs a limit; write it like 1Gbit")
		}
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

var planSamples = map[string]string{
	"size": `size = "3GB"`, "piece-length": `piece-length = "4MiB"`, "arrival": `arrival = "30s"`,
	"place": `place = "berlin"`, "hosts": `hosts = 20`, "price": `price = 0.02`,
	"up": `up = "1Gbit"`, "down": `down = "1Gbit"`, "border": `border = "10Gbit"`,
}

func tomlKind(kind unstable.Kind) string {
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

func parsePlanSize(value string) (int64, error) {
	var s size
	if err := s.Set(value); err != nil {
		return 0, err
	}
	if lower := strings.ToLower(value); strings.HasSuffix(lower, "/s") || strings.HasSuffix(lower, "bps") {
		return 0, errors.New("that is a speed; write a size like 3GB")
	}
	if s < minPlanSize || s > maxPlanSize {
		return 0, errors.New("write a size from 1MB to 1TB, with its unit")
	}
	return int64(s), nil
}

func parsePieceLength(value string) (int64, error) {
	var s size
	if err := s.Set(value); err != nil {
		return 0, err
	}
	return int64(s), create.CheckPieceLength(int64(s))
}

func parseArrival(value string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.Replace(strings.ReplaceAll(value, " ", ""), "min", "m", 1))
	if err != nil || d < 0 || d > maxPlanArrival {
		return 0, errors.New("write a time from 0s to 1h, such as 30s or 5m")
	}
	return d, nil
}

// parseSpeed insists on a unit, since links are sold in bits and files counted in bytes.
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
	var s size
	if err := s.Set(value); err != nil || world.Rate(s) < minPlanSpeed || world.Rate(s) > maxPlanSpeed {
		return 0, errors.New("write a speed from 1kbit to 10Tbit")
	}
	return world.Rate(s), nil
}

func parsePrice(value string) (price float64, currency string, err error) {
	if parts := pricePattern.FindStringSubmatch(value); parts != nil && (parts[1] == "" || parts[3] == "") {
		if price, err := strconv.ParseFloat(parts[2], 64); err == nil && price <= maxPlanPrice {
			return price, parts[1] + parts[3], nil
		}
	}
	return 0, "", fmt.Errorf(`write the price of a GB like 0.02 or "$0.02", from 0 to %d`, maxPlanPrice)
}
