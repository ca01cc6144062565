package cli

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"hither/internal/base/tomlfile"
)

// maxConfigSize is far more than flags can fill, and stops a wrong path from
// filling memory.
const maxConfigSize = 1 << 20

// mangledPath matches a Windows path in which TOML took \t or \n for an escape.
var mangledPath = regexp.MustCompile(`^[A-Za-z]:[^ ]*[\x00-\x1f]`)

// A setting is one key of a config file, with its values as a flag takes them.
type setting struct {
	table, key string // The table is empty at the top of the file.
	values     []string
	line       int
}

// parseConfig reads the TOML in data. Errors call the file by name.
func parseConfig(name string, data []byte) ([]setting, error) {
	file, err := tomlfile.New(name, data)
	if err != nil {
		return nil, err
	}
	var (
		settings []setting
		table    []string
		lines    = map[[2]string]int{}
	)
	err = file.Walk(func(expr *unstable.Node) (err error) {
		keys, line := file.Key(expr)
		if expr.Kind != unstable.KeyValue {
			table = keys
			return nil
		}
		keys = slices.Concat(table, keys)
		last := len(keys) - 1
		s := setting{table: strings.Join(keys[:last], "."), key: strings.ReplaceAll(keys[last], "_", "-"), line: line}
		s.values, err = valuesOf(expr.Value())
		if err != nil {
			return file.Errorf(line, "%s: %w", s.key, err)
		}
		if first := lines[[2]string{s.table, s.key}]; first > 0 {
			return file.Errorf(line, "%s is already set on line %d; keep one, or write a list", s.key, first)
		}
		lines[[2]string{s.table, s.key}] = line
		settings = append(settings, s)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return settings, nil
}

func valuesOf(node *unstable.Node) ([]string, error) {
	switch node.Kind {
	case unstable.InlineTable:
		return nil, errors.New("a flag takes no table; put keys on lines of their own under [command]")
	case unstable.Integer, unstable.Float:
		return []string{strings.ReplaceAll(string(node.Data), "_", "")}, nil
	case unstable.Array:
		var all []string
		for items := node.Children(); items.Next(); {
			values, err := valuesOf(items.Node())
			if err != nil {
				return nil, err
			}
			all = append(all, values...)
		}
		return all, nil
	}
	if mangledPath.Match(node.Data) {
		return nil, errors.New(`a backslash in double quotes starts an escape; write the path like 'C:\temp'`)
	}
	return []string{string(node.Data)}, nil
}
