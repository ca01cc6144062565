package folder

import (
	"cmp"
	"os"
	"sync/atomic"
)

// A root is an os.Root: no name in it leads outside. An os.Root makes sure of that by
// opening each level of a path in turn, which is most of what a small file costs.
// So where the system can give the same promise in one call, a root uses that call.
type root struct {
	*os.Root
	self atomic.Pointer[os.File] // self is the folder, opened again because os.Root hides its descriptor.
}

func openRoot(path string) (*root, error) {
	opened, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	return &root{Root: opened}, nil
}

func (r *root) Close() (err error) {
	if self := r.self.Swap(nil); self != nil {
		err = self.Close()
	}
	return cmp.Or(err, r.Root.Close())
}
