package lab

import (
	"fmt"
	"os/exec"
)

// Python is Debian's own interpreter, the one that sees python3-libtorrent.
const Python = "/usr/bin/python3"

// A Package is a Debian package that the lab runs programs from.
type Package struct {
	name    string
	present func() bool
}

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
		if !p.present() {
			return fmt.Errorf("needs Debian package %s", p.name)
		}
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
