package lab

import (
	"fmt"
	"os/exec"
	"strings"
)

// Python is Debian's own interpreter, the one that sees python3-libtorrent.
const Python = "/usr/bin/python3"

// A Package is a Debian package that the lab runs programs from, or one whose name starts with condaForge.
type Package struct {
	name    string
	present func() bool
}

// condaForge marks a package that Debian lacks. The bin folder of its environment must be on the PATH,
// at the end, so that it hides none of Debian's programs.
const condaForge = "conda-forge::"

// These are packages that many tests need. Each stock Client lists its own.
var (
	Curl        = Package{"curl", onPath("curl")}
	IPRoute     = Package{"iproute2", onPath("ip")}
	NFTables    = Package{"nftables", onPath("nft")}
	OpenTracker = Package{"opentracker", onPath("opentracker")}
)

// Need returns an error that names the first of packages that is not installed.
func Need(packages ...Package) error {
	for _, p := range packages {
		if p.present() {
			continue
		}
		if name, ok := strings.CutPrefix(p.name, condaForge); ok {
			return fmt.Errorf("needs conda-forge package %s on the PATH", name)
		}
		return fmt.Errorf("needs Debian package %s", p.name)
	}
	return nil
}

func onPath(program string) func() bool {
	return func() bool {
		_, err := exec.LookPath(program)
		return err == nil
	}
}

func importable(module string) func() bool {
	return func() bool { return exec.Command(Python, "-I", "-c", "import "+module).Run() == nil }
}
