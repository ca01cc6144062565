//go:build !unix

package filelimit

import "hither/internal/base/descriptors"

// Get returns this process's limit on open files, which this system does not limit.
func Get() descriptors.Limit { return descriptors.None }
