package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/spf13/cobra"

	"hither/internal/base/atomicfile"
	"hither/internal/base/sleep"
	"hither/internal/core/place"
	"hither/internal/locate/kubenode"
	"hither/internal/transport"
	"hither/internal/transport/failover"
)

const (
	// imageUser is the user and the group that Hither's container image runs as.
	imageUser = 65532
	// The pauses between questions about a node that is not ready double, within these bounds.
	firstNodePause, longestNodePause = 250 * time.Millisecond, 10 * time.Second
)

type initPodFlags struct {
	own                []string
	node, network, out string
}

func newInitPodCommand(out *output) *cobra.Command {
	var flags initPodFlags
	cmd := &cobra.Command{
		Use:   "init-pod",
		Short: "Prepare a Kubernetes pod for the daemon, as the Helm chart's init container",
		Long: `Prepare a Kubernetes pod for the daemon, as the Helm chart's init container.

With --node, ask the API server for that node's region and zone, and write them to a
config file as the daemon's site. Wait if the node's cloud has not labelled it yet.

With --own, give a folder to the user of Hither's image. The kubelet makes a host's
folders for root.`,
		Example: `  hither init-pod --own /state --node "$NODE_NAME" --out /run/hither/config.toml`,
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return flags.run(cmd.Context(), out) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringArrayVar(&flags.own, "own", nil, "make `DIR`, and give it to user 65532; may be repeated")
	cmd.Flags().StringVar(&flags.node, "node", "", "find the place of the node `NAME`")
	cmd.Flags().StringVar(&flags.network, "network", "kubernetes", "begin that place with `NAME`, such as aws")
	cmd.Flags().StringVar(&flags.out, "out", "", "write the place to the config `FILE`")
	return cmd
}

func (f *initPodFlags) run(ctx context.Context, out *output) error {
	if (f.node == "") != (f.out == "") || f.node == "" && len(f.own) == 0 {
		return usageErrorf("give --node together with --out, or --own, or all three")
	}
	for _, dir := range f.own {
		if err := os.MkdirAll(dir, 0o750); err != nil {
			return err
		}
		// That user may have left a symbolic link here, which must not be followed.
		if err := os.Lchown(dir, imageUser, imageUser); err != nil {
			return fmt.Errorf("%w; run this as root, with the capability CHOWN", err)
		}
	}
	if f.node == "" {
		return nil
	}
	site, err := f.awaitPlace(ctx, out)
	if err != nil {
		return err
	}
	// A place holds only characters that print, and Go quotes those as TOML does.
	if err := atomicfile.Write(f.out, fmt.Appendf(nil, "site = %q\n", site), 0o644); err != nil {
		return err
	}
	return out.print(nodePlaceLine{"place", f.node, site.String()})
}

func (f *initPodFlags) awaitPlace(ctx context.Context, out *output) (place.Place, error) {
	host, port := os.Getenv("KUBERNETES_SERVICE_HOST"), os.Getenv("KUBERNETES_SERVICE_PORT")
	if host == "" || port == "" {
		return place.Place{}, errors.New("--node works only in a pod, where KUBERNETES_SERVICE_HOST and _PORT name the API server")
	}
	cluster, err := kubenode.Open(net.JoinHostPort(host, port), kubenode.AccountDir, failover.New(transport.Dialer{}, 0).DialContext)
	if err != nil {
		return place.Place{}, err
	}
	for pause := firstNodePause; ; pause = min(2*pause, longestNodePause) {
		site, err := cluster.Place(ctx, f.network, f.node)
		if !errors.Is(err, kubenode.ErrNotYet) {
			return site, err
		}
		out.notef("waiting: %v", err)
		if !sleep.For(ctx, pause) {
			return place.Place{}, ctx.Err()
		}
	}
}

type nodePlaceLine struct {
	Event string `json:"event"`
	Node  string `json:"node"`
	Site  string `json:"site"`
}

func (l nodePlaceLine) String() string { return fmt.Sprintf("Node %q is at %s.", l.Node, l.Site) }
