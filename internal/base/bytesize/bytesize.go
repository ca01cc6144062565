// Package bytesize reads and writes amounts of data as people type them.
package bytesize

import (
	"errors"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// sizePattern splits a size into its number, scale, binary mark and unit.
var sizePattern = regexp.MustCompile(`^(\d{1,20}(?:\.\d{0,20})?|\.\d{1,20}) *(?:([kmgtKMGT])([iI])?)?(?i:(b|bps|bits?)?(?:/s)?)$`)

const scales = "KMGT"

// Parse reads a size such as 256KiB, 1.5MB or 40Mbit/s. KB is 1000 bytes. KiB is
// 1024, and so is a bare K, as in curl and rsync.
func Parse(value string) (int64, error) {
	parts := sizePattern.FindStringSubmatch(strings.TrimSpace(value))
	if parts == nil {
		return 0, errors.New("write a size like 256KiB, 1.5MB or 40Mbit")
	}
	number, scale, binary, unit := parts[1], parts[2], parts[3] != "", parts[4]
	if unit == "b" && !binary && scale != strings.ToLower(scale) {
		return 0, errors.New("a small b could mean bits or bytes; write " + scale + "bit or " + scale + "B")
	}

	bytes, _ := new(big.Rat).SetString(number)
	step := big.NewRat(1000, 1)
	if binary || unit == "" {
		step = big.NewRat(1024, 1)
	}
	if scale != "" {
		for range strings.Index(scales, strings.ToUpper(scale)) + 1 {
			bytes.Mul(bytes, step)
		}
	}
	if unit == "bps" || strings.HasPrefix(strings.ToLower(unit), "bit") {
		bytes.Mul(bytes, big.NewRat(1, 8))
	}

	whole := new(big.Int).Quo(bytes.Num(), bytes.Denom())
	switch {
	case !whole.IsInt64():
		return 0, errors.New("that is too large")
	case whole.Sign() == 0 && bytes.Sign() != 0:
		return 0, errors.New("that is less than one byte; add a unit, as in 0.5MB")
	}
	return whole.Int64(), nil
}

// Unit returns what follows the scale in a size, such as B or bit, and whether value is a size at all.
func Unit(value string) (unit string, isSize bool) {
	if parts := sizePattern.FindStringSubmatch(strings.TrimSpace(value)); parts != nil {
		return parts[4], true
	}
	return "", false
}

// Format returns n exactly, in a form that Parse reads.
func Format(n int64) string {
	unit := ""
	for i := 0; i < len(scales) && n != 0 && n%1024 == 0; i++ {
		n, unit = n/1024, scales[i:i+1]+"iB"
	}
	return strconv.FormatInt(n, 10) + unit
}
