package cli

import (
	"context"

	"github.com/spf13/pflag"

	"hither/internal/engine"
	"hither/internal/transport/blocklist"
	"hither/internal/transport/device"
)

// networkFlags say which interface a host uses, and which addresses it shuns.
type networkFlags struct {
	device     string
	blockLists []string
}

func (f *networkFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.device, "interface", "", "use only the network interface `NAME`, such as a VPN's, and stall while it is down")
	flags.StringArrayVar(&f.blockLists, "block-list", nil, "neither call nor answer the addresses in `FILE` (P2P, DAT or CIDR); may be repeated")
}

// apply needs the address and the log of cfg.
func (f *networkFlags) apply(cfg *engine.Config) (err error) {
	if cfg.Device = f.device; f.device != "" {
		if cfg.Control, err = device.Bind(f.device, cfg.Listen.Addr()); err != nil {
			return usageErrorf("--interface: %w", err)
		}
	}
	if len(f.blockLists) > 0 {
		list, err := blocklist.Load(f.blockLists, cfg.Log)
		if err != nil {
			return err
		}
		cfg.Blocked = list.Blocks
		go list.Watch(context.Background()) // a command's node lasts as long as its process
	}
	return nil
}
