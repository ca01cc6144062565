package main

import (
	"context"
	"debug/buildinfo"
	"errors"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"time"
)

// A binary is a built hither, with what the toolchain recorded in it. The packages take their
// version from there, so that it cannot differ from what --version prints.
type binary struct {
	path   string
	target target
	// It is a tag such as v1.2.0, or a pseudo-version between tags.
	version string
	// It is used for every date, so that a release can be reproduced.
	committed time.Time
	modules   []*debug.Module
}

// build compiles hither into the folder out.
func build(ctx context.Context, src checkout, t target, out string) (binary, error) {
	b := binary{path: filepath.Join(out, t.binaryName()), target: t}
	env := []string{"CGO_ENABLED=0", "GOOS=" + t.os, "GOARCH=" + t.arch}
	if _, err := src.run(ctx, env, "go", "build", "-trimpath", "-buildvcs=true", "-ldflags=-s", "-o", b.path, "./cmd/hither"); err != nil {
		return b, fmt.Errorf("cannot build for %s: %w", t, err)
	}
	info, err := buildinfo.ReadFile(b.path)
	if err != nil {
		return b, err
	}
	b.version, b.modules = info.Main.Version, info.Deps
	for _, s := range info.Settings {
		if s.Key == "vcs.time" {
			b.committed, err = time.Parse(time.RFC3339, s.Value)
			return b, err
		}
	}
	return b, errors.New("the binary names no commit; build in a git clone, since Go finds none in an archive or a linked worktree")
}
