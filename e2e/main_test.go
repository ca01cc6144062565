//go:build unix

package e2e

import (
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"hither/e2e/lab"
)

// parallel is the default for -parallel. The tests mostly wait on timers and
// rate limits, so it has nothing to do with the number of cores.
const parallel = "6"

var theLab *lab.Lab

func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", parallel); err != nil {
		panic(err)
	}
	os.Exit(lab.Main(func(l *lab.Lab) int {
		theLab = l
		return m.Run()
	}))
}

// go test reuses a cached result until a file that the tests looked at changes. It does not
// know that the lab builds the binary, so this test looks at the binary's sources.
func TestSourcesAreWatched(t *testing.T) {
	for _, root := range []string{"../cmd", "../internal", "../go.mod"} {
		if err := filepath.WalkDir(root, func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			t.Error(err)
		}
	}
}
