//go:build !windows

package engine

import "syscall"

// errRefused is what a dial gives where nothing listens.
const errRefused = syscall.ECONNREFUSED
