package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A checkout is the top folder of Hither's source.
type checkout string

func findCheckout(ctx context.Context) (checkout, error) {
	dir, err := checkout(".").run(ctx, nil, "go", "list", "-m", "-f", "{{.Dir}}", "hither")
	if err != nil {
		return "", fmt.Errorf("run this in a checkout of Hither: %w", err)
	}
	return checkout(dir), nil
}

func (c checkout) path(name string) string { return filepath.Join(string(c), name) }

// run runs a program in c, with env added to our own, and returns what it printed.
// The program's standard error goes to our own.
func (c checkout) run(ctx context.Context, env []string, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stderr = string(c), os.Stderr
	cmd.Env = append(cmd.Environ(), env...)
	printed, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w", filepath.Base(program), err)
	}
	return strings.TrimSpace(string(printed)), nil
}
