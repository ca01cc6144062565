//go:build !linux && !darwin

package device

import "errors"

// Windows has IP_UNICAST_IF, but that steers only what a socket sends: a listener
// would still answer on every interface.
const supported = false

func tie(uintptr, string, string) error { return errors.ErrUnsupported }
