package main

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// An allowedSkip is an entry of .ci/allowed-skips, which describes the fields.
type allowedSkip struct {
	Packages []string `toml:"packages"`
	Test     string   `toml:"test"`
	Message  string   `toml:"message"`
	Lacking  string   `toml:"lacking"`
	Why      string   `toml:"why"`
}

type allowedSkips []allowedSkip

func parseAllowedSkips(text []byte) (allowedSkips, error) {
	var file struct {
		Skip allowedSkips `toml:"skip"`
	}
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&file); err != nil {
		return nil, fmt.Errorf("cannot read the list of allowed skips: %w", err)
	}
	for i, entry := range file.Skip {
		if len(entry.Packages) == 0 || entry.Message == "" || entry.Why == "" {
			return nil, fmt.Errorf("entry %d of the list of allowed skips needs packages, a message and a why", i+1)
		}
	}
	return file.Skip, nil
}

// allows reports whether a test may be skipped with this message, on a machine that lacks these things.
func (a allowedSkips) allows(skipped id, message string, lacks []string) bool {
	topLevel, _, _ := strings.Cut(skipped.test, "/")
	return slices.ContainsFunc(a, func(entry allowedSkip) bool {
		return slices.Contains(entry.Packages, skipped.pkg) &&
			(entry.Test == "" || entry.Test == topLevel) &&
			strings.Contains(message, entry.Message) &&
			(entry.Lacking == "" || slices.Contains(lacks, entry.Lacking))
	})
}

// checkPackagesExist returns an error for each listed package that has no result. Most entries
// apply only on some machines, so a stale one would otherwise go unnoticed on the others.
func (a allowedSkips) checkPackagesExist(results []*result) (err error) {
	for _, entry := range a {
		for _, pkg := range entry.Packages {
			if !slices.ContainsFunc(results, func(r *result) bool { return r.pkg == pkg }) {
				err = errors.Join(err, fmt.Errorf("the list of allowed skips names %s, which was not tested; correct or remove it", pkg))
			}
		}
	}
	return err
}
