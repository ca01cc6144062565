//go:build !linux && !darwin && !windows

package portmap

import "errors"

func systemRoutes() ([]route, error) { return nil, errors.New("this system's routes cannot be read") }
