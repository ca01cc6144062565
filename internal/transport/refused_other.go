//go:build !windows

package transport

import "syscall"

// ErrRefused is what a dial gives where nothing listens.
const ErrRefused = syscall.ECONNREFUSED
