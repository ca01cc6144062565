package main

import (
	"fmt"
	"slices"
	"strings"
)

// A target is a system to build for, in the words of GOOS and GOARCH.
type target struct{ os, arch string }

func (t target) String() string { return t.os + "/" + t.arch }

// binaryName returns a file name without the version, so that a link to the latest release can
// stay the same.
func (t target) binaryName() string {
	name := "hither-" + t.os + "-" + t.arch
	if t.os == "windows" {
		name += ".exe"
	}
	return name
}

// parseTargets parses OS/ARCH names and drops repeats. The compiler reports a system that does
// not exist.
func parseTargets(names []string) (targets []target, err error) {
	for _, name := range names {
		parts := strings.Split(name, "/")
		if len(parts) != 2 || slices.Contains(parts, "") {
			return nil, fmt.Errorf("%q is not OS/ARCH; write it like linux/amd64, as go tool dist list does", name)
		}
		if t := (target{parts[0], parts[1]}); !slices.Contains(targets, t) {
			targets = append(targets, t)
		}
	}
	return targets, nil
}
