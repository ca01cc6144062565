package localfs

import (
	"io/fs"
	"syscall"
	"testing"

	"hither/internal/store/dirtest"
)

func TestALackOfDescriptorsNamesTheWayOut(t *testing.T) {
	err := Failure("read", "f", &fs.PathError{Op: "open", Path: "0", Err: syscall.EMFILE})
	dirtest.WantError(t, err, "cannot read f: too many open files; raise the limit of ")
}
