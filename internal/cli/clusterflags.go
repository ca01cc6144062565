package cli

import (
	"errors"
	"runtime"
	"strings"

	"github.com/spf13/pflag"

	"hither/internal/core/cluster"
)

// clusterFlags are those of the commands that publish or search. Others have a nil one.
type clusterFlags struct {
	off    bool
	metric metricFlag
}

func (f *clusterFlags) register(flags *pflag.FlagSet) {
	if f == nil {
		return
	}
	flags.BoolVar(&f.off, "no-clusters", false, "stay out of the clusters, and publish and search in the DHT alone")
	flags.Var(&f.metric, "cluster-distance", "cluster by round-trip time, or by the hops that a packet's TTL shows")
}

// policy returns nil for a node that stays out.
func (f *clusterFlags) policy() *cluster.Policy {
	if f == nil || f.off {
		return nil
	}
	p := cluster.Defaults()
	p.Metric = cluster.Metric(f.metric)
	return &p
}

type metricFlag cluster.Metric

func (m *metricFlag) Set(value string) error {
	switch strings.ToLower(strings.TrimSpace(value)) {
	case "rtt":
		*m = metricFlag(cluster.RoundTrip)
	case "ttl":
		if runtime.GOOS == "windows" {
			return errors.New("on Windows a packet's TTL cannot be read; write rtt")
		}
		*m = metricFlag(cluster.Hops)
	default:
		return errors.New("write rtt or ttl")
	}
	return nil
}

func (m *metricFlag) String() string {
	return [...]string{cluster.RoundTrip: "rtt", cluster.Hops: "ttl"}[*m]
}

func (*metricFlag) Type() string { return "rtt|ttl" }

// tagUsage describes --tag.
const tagUsage = "with --publish, also let it be found by `WORD`; may be repeated"

func checkTags(tags []string, publish bool) error {
	if len(tags) > 0 && !publish {
		return usageErrorf("--tag needs --publish")
	} else if err := cluster.CheckTags(tags); err != nil {
		return usageError{err}
	}
	return nil
}
