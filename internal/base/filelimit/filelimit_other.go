//go:build !unix

package filelimit

import "hither/internal/base/descriptors"

// Get returns this process's limit on open files, of which this system has none.
func Get() descriptors.Limit { return descriptors.None }
