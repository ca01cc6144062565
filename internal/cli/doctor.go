package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/api/native"
	"hither/internal/core/diagnosis"
	"hither/internal/daemon/model"
	"hither/internal/doctor"
	"hither/internal/store/statedir"
)

const (
	// maxPatience bounds --timeout. It keeps all the rounds within the time that a daemon has for an answer.
	maxPatience = 30 * time.Second
	// daemonSlack is what a daemon may take beyond its rounds, such as for a goodbye to trackers.
	daemonSlack = 5 * time.Second
)

type doctorFlags struct {
	nodeFlags
	timeout  time.Duration
	trackers []string
	public   bool
	mirror   mirrorExamFlags
}

func newDoctorCommand(out *output) *cobra.Command {
	var flags doctorFlags
	cmd := &cobra.Command{
		Use:   "doctor [SOURCE]",
		Short: "Show this host's place, whether its port is reachable, which mates answer, and what to change",
		Long: `Show this host's place and its source, whether its port is reachable, which peers
answer, and what to change. It downloads no torrent, and asks no one whom get would not.

If a daemon runs with this state folder, it is the daemon that is examined, with the flags
that it was started with. Otherwise give the flags that you would give get.

SOURCE is the torrent whose peers to look for. Without one, a daemon's own torrents serve.

On a member of a fleet it checks the key, the --join addresses, and that the nearest members
answer over both TCP and UDP.

If containerd or podman is set up to use a mirror, it checks their files and that the mirror
answers. Only --test-pull fetches anything: a little of an image or a URL, through the mirror.

Exit status: 0 if there is no problem, though there may be advice; 1 if there is one.`,
		Example: `  hither doctor
  hither doctor model.torrent --sites sites.csv
  hither doctor model.torrent --peer 10.1.0.5:6881 --offline --json`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return flags.run(cmd.Context(), cmd.Flags(), args, out) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().DurationVar(&flags.timeout, "timeout", doctor.RoundTimeout, "wait this `TIME` in each of three rounds of questions")
	cmd.Flags().StringArrayVar(&flags.trackers, "tracker", nil, "also ask the tracker at this `URL` about SOURCE; may be repeated")
	cmd.Flags().BoolVar(&flags.public, "public", false, "on a member of a fleet, look for the peers of SOURCE outside the fleet")
	flags.mirror.register(cmd.Flags())
	flags.register(cmd.Flags())
	return cmd
}

func (f *doctorFlags) run(ctx context.Context, flags *pflag.FlagSet, args []string, out *output) error {
	if f.timeout <= 0 || f.timeout > maxPatience {
		return usageErrorf("--timeout must be more than 0, and at most %v", maxPatience)
	}
	if err := f.check(); err != nil {
		return err
	}
	if err := agent.CheckSources(f.trackers, nil); err != nil {
		return usageError{err}
	}
	mirrorExam, err := f.mirror.exam(f.timeout)
	if err != nil {
		return err
	}
	var torrent *doctor.Torrent
	if len(args) > 0 {
		src, err := agent.ReadSource(ctx, args[0])
		if err != nil {
			return err
		}
		named, defaults := splitTrackers(flags, f.trackers)
		torrent = doctor.TorrentOf(src, statedir.New(f.state), named, defaults)
	}
	var report diagnosis.Report
	daemon, err := native.Find(ctx, statedir.New(f.state).DaemonPath(), 0)
	if errors.Is(err, native.ErrNoDaemon) {
		report, err = f.examineOwnNode(ctx, torrent, out)
	} else if err == nil {
		noteIgnoredFlags(flags, out)
		report, err = f.examineDaemon(ctx, daemon, torrent)
	}
	if err := cmp.Or(ctx.Err(), err); err != nil {
		return err
	}
	mirrorFacts := mirrorExam.Facts(ctx)
	report.AddMirror(mirrorFacts)
	if err := printAll(out, checkupLines(report, mirrorFacts)); err != nil {
		return err
	}
	if n := report.Count(diagnosis.Problem); n > 0 {
		return fmt.Errorf("found %s", english.Plural(n, "problem", ""))
	}
	return nil
}

func (f *doctorFlags) examineOwnNode(ctx context.Context, torrent *doctor.Torrent, out *output) (diagnosis.Report, error) {
	cfg, err := f.config(out)
	if err != nil {
		return diagnosis.Report{}, err
	}
	facts, err := doctor.Exam{Torrent: torrent, Peers: f.peers, Patience: f.timeout, Public: f.public}.FactsOfNewNode(ctx, cfg, f.listen != "")
	if err != nil {
		return diagnosis.Report{}, explainOpen(err)
	}
	return diagnosis.Judge(facts), nil
}

func (f *doctorFlags) examineDaemon(ctx context.Context, daemon *native.Client, torrent *doctor.Torrent) (diagnosis.Report, error) {
	ask := model.Examine{
		Peers: f.peers, Patience: f.timeout.Seconds(), Public: f.public,
		NoDHT: f.noDHT || f.offline && len(f.bootstrap) == 0, NoDiscovery: f.noLSD || f.offline,
	}
	if torrent != nil {
		ask.Magnet, ask.Private, ask.Nodes, ask.Trackers = torrent.Link.String(), torrent.Private, torrent.Nodes, torrent.Trackers
	}
	ctx, cancel := context.WithTimeout(ctx, doctor.Rounds*f.timeout+daemonSlack)
	defer cancel()
	report, err := native.Send[diagnosis.Report](ctx, daemon, http.MethodPost, "/checkup", ask)
	if err != nil {
		return report, fmt.Errorf("cannot examine the daemon: %w", err)
	}
	return report, nil
}

// noteIgnoredFlags names the flags of the command line that cannot change a daemon.
func noteIgnoredFlags(flags *pflag.FlagSet, out *output) {
	used := []string{"state", "peer", "tracker", "timeout", "public", "offline", "no-dht", "no-lsd", "json", configFlag}
	var ignored []string
	flags.Visit(func(flag *pflag.Flag) {
		if !slices.Contains(used, flag.Name) && !slices.Contains(mirrorExamFlagNames, flag.Name) {
			ignored = append(ignored, "--"+flag.Name)
		}
	})
	if ignored != nil {
		out.notef("the daemon is examined as it was started, whatever is given here for %s", strings.Join(ignored, ", "))
	}
}
