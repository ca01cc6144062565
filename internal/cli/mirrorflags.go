package cli

import (
	"cmp"
	"path/filepath"

	"github.com/spf13/pflag"

	"hither/internal/api"
	"hither/internal/base/bytesize"
	web "hither/internal/origin/http"
	"hither/internal/store/statedir"
)

const (
	// defaultMirrorSize holds a node's usual images, and leaves most of a 100 GB system disk alone.
	defaultMirrorSize = 20 << 30
	// minMirrorSize catches a size whose unit was forgotten.
	minMirrorSize = 1 << 20
)

// mirrorFlags are the daemon's flags for the mirror, and for the store that it shares with hither pull.
type mirrorFlags struct {
	listen, dir string
	size        size
	origins     []string
}

func (f *mirrorFlags) register(flags *pflag.FlagSet) {
	f.size = defaultMirrorSize
	flags.StringVar(&f.listen, "mirror", "", "serve images, models and any URL on `ADDR:PORT`, such as 127.0.0.1:6882")
	flags.Var(&f.size, "mirror-size", "keep up to this much of what the mirror and hither pull have fetched")
	flags.StringVar(&f.dir, "mirror-dir", "", "keep that in `DIR` (default daemon/mirror in the state folder)")
	flags.StringArrayVar(&f.origins, "origin", nil, "let the mirror call only the servers at these `URL`s, redirects included; may be repeated (default https://*, any public HTTPS address)")
}

func (f *mirrorFlags) config(state statedir.Dir) (cfg api.MirrorConfig, err error) {
	if f.listen != "" {
		cfg.Listen, err = parseListen(f.listen)
		if err != nil {
			return cfg, usageErrorf("--mirror %.80q is not ADDR:PORT; write it like 127.0.0.1:6882", f.listen)
		}
	}
	cfg.Size = int64(f.size)
	if cfg.Size < minMirrorSize {
		return cfg, usageErrorf("--mirror-size must be at least %s; write it with a unit, like 50GB", bytesize.Format(minMirrorSize))
	}
	cfg.Origins, err = web.ParsePolicy(f.origins)
	if err != nil {
		return cfg, usageError{err}
	}
	cfg.Dir, err = filepath.Abs(cmp.Or(f.dir, filepath.Join(state.DaemonPath(), "mirror")))
	return cfg, err
}
