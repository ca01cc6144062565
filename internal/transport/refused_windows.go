package transport

import "golang.org/x/sys/windows"

// ErrRefused is what a dial gives where nothing listens.
const ErrRefused = windows.WSAECONNREFUSED
