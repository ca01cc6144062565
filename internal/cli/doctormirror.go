package cli

import (
	"cmp"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"hither/internal/core/diagnosis"
	"hither/internal/doctor"
	"hither/internal/runtimes"
)

// mirrorExamFlags are doctor's flags for the path from a container runtime, through the mirror, to an origin.
type mirrorExamFlags struct {
	mirror, testPull, confDir string
	containerd                runtimes.Containerd
}

// mirrorExamFlagNames are the flags that the command uses itself, even when it examines a daemon.
var mirrorExamFlagNames = []string{"test-pull", "mirror", "hosts-dir", "containerd-config", "conf-dir"}

func (f *mirrorExamFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.testPull, "test-pull", "", "fetch a little of `SOURCE`, an image or a URL, through the mirror")
	flags.StringVar(&f.mirror, "mirror", "", "check the mirror at `ADDR:PORT`, beside those that containerd and podman are set up for")
	registerContainerdFlags(flags, &f.containerd)
	registerPodmanFlags(flags, &f.confDir)
}

func (f *mirrorExamFlags) exam(patience time.Duration) (e doctor.MirrorExam, err error) {
	confDir := cmp.Or(f.confDir, runtimes.DefaultConfDir())
	e = doctor.MirrorExam{Runtimes: []runtimes.Runtime{f.containerd, runtimes.Podman{ConfDir: confDir}}, Usual: usualMirror, Patience: patience}
	if f.confDir == "" && confDir != runtimes.SystemConfDir {
		e.Runtimes = append(e.Runtimes, runtimes.Podman{ConfDir: runtimes.SystemConfDir})
	}
	if f.testPull != "" {
		e.Sample, err = doctor.ParseSample(f.testPull)
		if err != nil {
			return e, usageErrorf("--test-pull: %v", err)
		}
	}
	if f.mirror != "" {
		e.Mirror, err = mirrorToCall(f.mirror)
	}
	return e, err
}

func mirrorLines(f diagnosis.MirrorFacts) (lines []result) {
	for _, runtime := range f.Runtimes {
		if runtime.Mirrors != nil {
			lines = append(lines, runtimeLine{"runtime", runtime})
		}
	}
	for _, mirror := range f.Mirrors {
		lines = append(lines, mirrorLine{"mirror", mirror})
	}
	if f.Pull != nil {
		lines = append(lines, testPullLine{"test_pull", *f.Pull})
	}
	return lines
}

type runtimeLine struct {
	Event string `json:"event"`
	diagnosis.RuntimeState
}

func (l runtimeLine) String() string {
	return labelled("runtime", "%s asks %s first, for %s", l.Name, strings.Join(l.Mirrors, " and "), listRegistries(l.Registries))
}

type mirrorLine struct {
	Event string `json:"event"`
	diagnosis.MirrorState
}

func (l mirrorLine) String() string {
	if l.Error != "" {
		return labelled("mirror", "%s  fails: %s", l.Address, l.Error)
	}
	return labelled("mirror", "%s  answers", l.Address)
}

type testPullLine struct {
	Event string `json:"event"`
	diagnosis.TestPull
}

func (l testPullLine) String() string {
	if l.Error != "" {
		return labelled("pull", "%s  fails: %s", l.Source, l.Error)
	}
	return labelled("pull", "%s  gave %s through %s in %.2f s", l.Source, formatBytes(l.Bytes), l.Mirror, l.Seconds)
}
