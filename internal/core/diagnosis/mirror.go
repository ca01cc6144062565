package diagnosis

import "fmt"

// MirrorFacts are about the path from a container runtime, through a mirror, to an origin.
type MirrorFacts struct {
	Runtimes []RuntimeState
	Mirrors  []MirrorState
	// Pull is nil unless a test pull was asked for and a mirror answers.
	Pull *TestPull
}

// A RuntimeState is a container runtime that has been set up to use a mirror.
type RuntimeState struct {
	Name       string   `json:"name"`
	Registries []string `json:"registries"`
	Mirrors    []string `json:"mirrors"`
	// Faults are what its configuration shows.
	Faults []Finding `json:"-"`
	// Skips is the registry of the test pull, if the runtime would not ask a mirror for it.
	Skips string `json:"-"`
}

// A MirrorState says whether a mirror answers.
type MirrorState struct {
	Address string `json:"address"`
	Error   string `json:"error,omitempty"`
}

// A TestPull is a small part of an image or a file, fetched through a mirror.
type TestPull struct {
	Source  string  `json:"source"`
	Mirror  string  `json:"mirror"`
	Bytes   int64   `json:"bytes"`
	Seconds float64 `json:"seconds"`
	Error   string  `json:"error,omitempty"`
	// NeedsLogin says that the origin was reached, and wants credentials.
	NeedsLogin bool `json:"needs_login,omitempty"`
}

// AddMirror adds the findings about a mirror's path. The command gathers those facts itself, since a
// daemon in a container may not see the runtimes' files.
func (r *Report) AddMirror(f MirrorFacts) {
	for _, runtime := range f.Runtimes {
		r.Findings = append(r.Findings, runtime.Faults...)
		if runtime.Skips != "" {
			r.add(Advice, "registry-skips-mirror", fmt.Sprintf("%s pulls from %s without the mirror", runtime.Name, runtime.Skips),
				fmt.Sprintf("run hither mirror setup %s %s", runtime.Name, runtime.Skips))
		}
	}
	for _, m := range f.Mirrors {
		if m.Error != "" {
			r.add(Problem, "mirror-down", fmt.Sprintf("the mirror at %s does not work, so each host pulls for itself: %s", m.Address, m.Error),
				fmt.Sprintf("start hither daemon --mirror %s, or run hither mirror setup again with the daemon's --mirror", m.Address))
		}
	}
	switch pull := f.Pull; {
	case pull == nil || pull.Error == "":
	case pull.NeedsLogin:
		r.add(Advice, "test-pull-needs-login", fmt.Sprintf("the mirror reaches the origin of %s, which wants credentials or has no such thing", pull.Source),
			"to test the bytes too, name something public")
	default:
		r.add(Problem, "test-pull-fails", fmt.Sprintf("the test pull of %s fails: %s", pull.Source, pull.Error),
			"check the name, and that the daemon's --origin flags allow the server, its token server and wherever it redirects to")
	}
	r.sortFindings()
}
