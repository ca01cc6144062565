package overlay

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"hither/internal/core/place"
)

const (
	matrixName, nodesName = "matrix_ms.csv", "nodes.csv"
	// A longer time than maxRoundTrip is most likely in the wrong unit.
	maxRoundTrip = time.Minute
	// unmeasured stands for a cell that holds no measurement.
	unmeasured = time.Duration(-1)
)

// Load returns a measured underlay. The path is that of a matrix, or of a folder with
// a matrix_ms.csv. The file nodes.csv beside it says where the hosts are.
func Load(path string) (*Underlay, error) {
	if stat, err := os.Stat(path); err == nil && stat.IsDir() {
		path = filepath.Join(path, matrixName)
	}
	matrix, err := readTable(path)
	if err != nil {
		return nil, err
	}
	nodes, err := readTable(filepath.Join(filepath.Dir(path), nodesName))
	if err != nil {
		return nil, fmt.Errorf("cannot tell where the matrix's hosts are: %w", err)
	}
	cities, err := citiesOf(nodes)
	if err != nil {
		return nil, err
	}
	return underlayOf(matrix, cities)
}

var underscores = strings.NewReplacer(" ", "_", "-", "_")

// citiesOf reads nodes.csv, and returns the hosts by their names. Each host is a city of its own.
func citiesOf(t *table) (map[string]City, error) {
	var columns [3]int
	for i, name := range [...]string{"id", "country_code", "continent"} {
		columns[i] = slices.IndexFunc(t.rows[0], func(cell string) bool { return strings.EqualFold(underscores.Replace(cell), name) })
		if columns[i] < 0 {
			return nil, t.errorf(0, "the header needs the columns id, country_code and continent, and has no %s", name)
		}
	}
	cities := map[string]City{}
	for row := 1; row < len(t.rows); row++ {
		id, country, continent := t.id(row, columns[0]), strings.ToUpper(t.cell(row, columns[1])), strings.ToUpper(t.cell(row, columns[2]))
		if country == "" || continent == "" {
			return nil, t.errorf(row, "host %.40q has no country_code or no continent", id)
		}
		if _, again := cities[id]; again {
			return nil, t.errorf(row, "host %.40q is listed twice", id)
		}
		cities[id] = City{place.Geo{Continent: continent, Country: country, Region: fmt.Sprint(country, "-", strings.ToUpper(strconv.FormatInt(int64(row), 36)))}, 1}
	}
	return cities, nil
}

// underlayOf reads the matrix. A round trip that is missing one way is taken from the other way.
func underlayOf(t *table, cities map[string]City) (*Underlay, error) {
	ids := make([]string, len(t.rows[0])-1)
	for i := range ids {
		ids[i] = t.id(0, i+1)
	}
	if len(t.rows)-1 != len(ids) {
		return nil, t.errorf(0, "the header names %d hosts after its first cell, and %d rows follow; the matrix must be square", len(ids), len(t.rows)-1)
	}
	t.decimalPoints = slices.ContainsFunc(t.rows[1:], func(cells []string) bool {
		return slices.ContainsFunc(cells[1:], func(cell string) bool { return strings.LastIndex(cell, ".") > strings.LastIndex(cell, ",") })
	})
	u, rowOf := new(Underlay), map[string]int{}
	for row := 1; row < len(t.rows); row++ {
		rowOf[t.id(row, 0)] = row
	}
	for i, id := range ids {
		city, placed := cities[id]
		switch {
		case !placed:
			return nil, t.errorf(0, "host %.40q is not in %s", id, nodesName)
		case rowOf[id] == 0 || slices.Index(ids, id) != i:
			return nil, t.errorf(0, "host %.40q needs one column and one row", id)
		}
		trips, err := t.roundTrips(rowOf[id], len(ids))
		if err != nil {
			return nil, err
		}
		u.Cities, u.RoundTrips = append(u.Cities, city), append(u.RoundTrips, trips)
	}
	for i, trips := range u.RoundTrips {
		trips[i] = max(trips[i], 0)
		for j := range trips {
			if trips[j] == unmeasured {
				trips[j] = u.RoundTrips[j][i]
			}
			if trips[j] == unmeasured {
				return nil, t.errorf(rowOf[ids[i]], "no round trip is given either way between %.40q and %.40q", ids[i], ids[j])
			}
		}
	}
	return u, nil
}

// roundTrips reads one row of the matrix.
func (t *table) roundTrips(row, hosts int) (trips []time.Duration, _ error) {
	if len(t.rows[row]) > 1+hosts {
		return nil, t.errorf(row, "it has more values than the header has hosts")
	}
	for column := 1; column <= hosts; column++ {
		cell := t.cell(row, column)
		ms, err := t.milliseconds(cell)
		switch {
		case err != nil || ms > float64(maxRoundTrip.Milliseconds()):
			return nil, t.errorf(row, "%.40q is not a round trip of at most a minute; write milliseconds, like 23.5", cell)
		case ms >= 0:
			trips = append(trips, time.Duration(ms*float64(time.Millisecond)))
		default: // The value is negative or NaN.
			trips = append(trips, unmeasured)
		}
	}
	return trips, nil
}
