package engine

import "golang.org/x/sys/windows"

// errRefused is what a dial gives where nothing listens.
const errRefused = windows.WSAECONNREFUSED
