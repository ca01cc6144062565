//go:build !linux && !darwin

package tcp

// setUnsentLimit does nothing, since this system has no such limit.
func setUnsentLimit(uintptr, int) {}
