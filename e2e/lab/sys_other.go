//go:build !linux

package lab

import (
	"errors"
	"io"
)

var errNotLinux = errors.New("only Linux has them")

func runSealed(string) (int, error)                   { return 0, errNotLinux }
func inside(func() int) int                           { return 1 }
func unshareNetwork() (int, error)                    { return 0, errNotLinux }
func openTunnel(string) (io.ReadWriteCloser, error)   { return nil, errNotLinux }
func mountMemory(string, int64) (func() error, error) { return nil, errNotLinux }

// Room returns how many bytes are free in the file system that holds dir.
func Room(string) (int64, error) { return 0, errNotLinux }
