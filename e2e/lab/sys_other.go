//go:build !linux

package lab

import (
	"errors"
	"io"
)

var errNotLinux = errors.New("only Linux has them")

func runIsolated(string) (int, error)                 { return 0, errNotLinux }
func runInside(func() int) int                        { return 1 }
func unshareNetwork() (int, error)                    { return 0, errNotLinux }
func openTunnel(string) (io.ReadWriteCloser, error)   { return nil, errNotLinux }
func mountMemory(string, int64) (func() error, error) { return nil, errNotLinux }

// FreeSpace returns how many bytes are free in the file system that holds dir.
func FreeSpace(string) (int64, error) { return 0, errNotLinux }
