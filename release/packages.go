package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"hither/internal/cli"
)

// pack makes the .deb and the .rpm of a Linux binary with nfpm, as nfpm.yaml describes them,
// and returns their paths.
func pack(ctx context.Context, src checkout, b binary, licences, out string) (packages []string, err error) {
	nfpm, err := src.run(ctx, []string{"CGO_ENABLED=0"}, "go", "-C", "tools", "tool", "-n", "nfpm")
	if err != nil {
		return nil, fmt.Errorf("cannot build nfpm: %w", err)
	}
	stage, err := os.MkdirTemp("", "hither-release-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(stage)
	if err := writeHelp(stage, b.committed); err != nil {
		return nil, err
	}

	env := []string{
		"VERSION=" + b.version, "ARCH=" + b.target.arch, "BINARY=" + b.path, "LICENSES=" + licences, "STAGE=" + stage,
		fmt.Sprint("SOURCE_DATE_EPOCH=", b.committed.Unix()),
	}
	for _, format := range []string{"deb", "rpm"} {
		path := filepath.Join(out, fmt.Sprintf("hither_%s_%s.%s", strings.TrimPrefix(b.version, "v"), b.target.arch, format))
		if _, err := src.run(ctx, env, nfpm, "package", "--config", "release/nfpm.yaml", "--target", path); err != nil {
			return nil, fmt.Errorf("cannot make the .%s for %s: %w", format, b.target, err)
		}
		packages = append(packages, path)
	}
	return packages, nil
}

// writeHelp puts the manual pages in dir, and a completion script named after each shell.
func writeHelp(dir string, date time.Time) error {
	root := cli.Tree(io.Discard, io.Discard)
	return errors.Join(
		writeManual(dir, root, date),
		root.GenBashCompletionFileV2(filepath.Join(dir, "bash"), true),
		root.GenZshCompletionFile(filepath.Join(dir, "zsh")),
		root.GenFishCompletionFile(filepath.Join(dir, "fish"), true),
	)
}
