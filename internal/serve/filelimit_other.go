//go:build !unix

package serve

import "math"

// FileLimit returns how many files and sockets this process may have open. This system sets no limit.
func FileLimit() int { return math.MaxInt32 }
