package device

import "golang.org/x/sys/unix"

const supported = true

// tie needs no privilege since Linux 5.7, and CAP_NET_RAW before.
func tie(fd uintptr, _, name string) error { return unix.BindToDevice(int(fd), name) }
