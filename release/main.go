// Release builds what Hither ships: static binaries, a .deb and an .rpm for each of
// those for Linux, the licences of the code in them, and checksums.
//
// It needs Go and a git clone, from whose commit it takes the version.
//
//	go run ./release
//	go run ./release --out /tmp/dist linux/amd64 darwin/arm64
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/pflag"
)

var defaultTargets = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "windows/amd64"}

func main() {
	out := pflag.String("out", "", "write to `DIR` (default dist in the checkout)")
	pflag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage: go run ./release [--out DIR] [OS/ARCH...]\n\nThe default targets are %s.\n\n%s",
			strings.Join(defaultTargets, " "), pflag.CommandLine.FlagUsages())
	}
	pflag.Parse()
	names := pflag.Args()
	if len(names) == 0 {
		names = defaultTargets
	}
	targets, err := parseTargets(names)
	if err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(2)
	}
	if err := run(targets, *out); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

// run writes a release to the folder out, and prints its checksums.
func run(targets []target, out string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	src, err := findCheckout(ctx)
	if err != nil {
		return err
	}
	if out == "" {
		out = src.path("dist")
	}
	out, err = filepath.Abs(out)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o777); err != nil {
		return err
	}

	var binaries []binary
	var files []string
	for _, t := range targets {
		fmt.Fprintln(os.Stderr, "building", t)
		b, err := build(ctx, src, t, out)
		if err != nil {
			return err
		}
		binaries = append(binaries, b)
		if b.version != binaries[0].version {
			return errors.New("the checkout changed between two builds; --out must be outside it, or ignored by git")
		}
		files = append(files, b.path)
	}
	licences, err := writeLicences(ctx, src, binaries, out)
	if err != nil {
		return err
	}
	files = append(files, licences)
	for _, b := range binaries {
		if b.target.os != "linux" {
			continue
		}
		fmt.Fprintln(os.Stderr, "packaging", b.target)
		packages, err := pack(ctx, src, b, licences, out)
		if err != nil {
			return err
		}
		files = append(files, packages...)
	}

	sums, err := checksums(files)
	if err != nil {
		return err
	}
	fmt.Print(sums)
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), []byte(sums), 0o666)
}
