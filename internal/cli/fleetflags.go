package cli

import (
	"strings"

	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/fleet"
)

const publicUsage = "on a member of a fleet, share it with any peer, and not only with members"

// fleetFlags make a node a member of a fleet.
type fleetFlags struct {
	keyFile     string
	join        []string
	portMapping bool
}

func (f *fleetFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.keyFile, "fleet-key", "", "be a member of the fleet whose key is in `FILE`, and share content only with members")
	flags.StringArrayVar(&f.join, "join", nil, "find the fleet at the member that listens on `HOST:PORT`, or at a name with many; may be repeated")
	flags.BoolVar(&f.portMapping, "port-mapping", false, "ask the router to forward the port even on a member of a fleet")
}

func (f *fleetFlags) isMember() bool { return f.keyFile != "" }

// apply checks the flags, and puts them into cfg.
func (f *fleetFlags) apply(cfg *agent.Config) error {
	if len(f.join) > 0 && !f.isMember() {
		return usageErrorf("--join needs the fleet's key; name its file with --fleet-key")
	}
	if f.portMapping && cfg.NoPortMapping {
		return usageErrorf("give only one of --port-mapping and --no-port-mapping")
	}
	for _, name := range f.join {
		name = strings.TrimSpace(name)
		if err := fleet.CheckJoin(name); err != nil {
			return usageErrorf("--join %.80q: %w", name, err)
		}
		cfg.Fleet.Join = append(cfg.Fleet.Join, name)
	}
	cfg.Fleet.KeyFile = f.keyFile
	cfg.NoPortMapping = cfg.NoPortMapping || f.isMember() && !f.portMapping
	return nil
}
