// Package nap is a sleep that a context cuts short.
package nap

import (
	"context"
	"time"
)

// For waits that long, and reports whether ctx has lasted.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
