package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"hither/internal/base/atomicfile"
	"hither/internal/sim"
	"hither/internal/sim/chart"
)

// A drawFunc turns an experiment's figures into pictures.
type drawFunc func(figures []sim.Figure, caption string) []chart.Picture

// preparePlotDir makes dir and checks that it can take files, so that a wrong --plot fails
// before the simulation and not after it.
func preparePlotDir(dir string) error {
	var probe *os.File
	err := os.MkdirAll(dir, 0o777)
	if err == nil {
		probe, err = os.CreateTemp(dir, ".hither-probe-")
	}
	if err == nil {
		err = errors.Join(probe.Close(), os.Remove(probe.Name()))
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	if err != nil {
		return fmt.Errorf("cannot write pictures in %s: %w; give --plot another folder", dir, err)
	}
	return nil
}

func writePictures(dir string, pictures []chart.Picture, out *output) error {
	for _, p := range pictures {
		path := filepath.Join(dir, p.Name+".svg")
		if err := atomicfile.Write(path, p.SVG, 0o666); err != nil {
			return err
		}
		out.notef("Drew %s", path)
	}
	return nil
}
