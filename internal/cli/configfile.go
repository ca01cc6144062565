package cli

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"hither/internal/base/text"
)

// maxConfigSize is far more than flags can fill, and stops a wrong path from
// filling memory.
const maxConfigSize = 1 << 20

// mangledPath matches a Windows path in which TOML took \t or \n for an escape.
var mangledPath = regexp.MustCompile(`^[A-Za-z]:[^ ]*[\x00-\x1f]`)

// A setting is one key of a config file, with its values as a flag takes them.
type setting struct {
	table, key string // table is empty at the top of the file
	values     []string
	line       int
}

// parseConfig reads the TOML in data, and errors call the file name. It works on
// the syntax tree, because a decoded document has lost its line numbers.
func parseConfig(name string, data []byte) ([]setting, error) {
	content, err := text.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	var (
		parser   unstable.Parser
		settings []setting
		table    []string
		lines    = map[[2]string]int{}
	)
	parser.Reset([]byte(content))
	for line, counted := 1, 0; parser.NextExpression(); {
		expr := parser.Expression()
		keys, offset := keyOf(expr)
		line, counted = line+strings.Count(content[counted:offset], "\n"), offset
		if expr.Kind != unstable.KeyValue {
			table = keys
			continue
		}
		keys = slices.Concat(table, keys)
		last := len(keys) - 1
		s := setting{table: strings.Join(keys[:last], "."), key: strings.ReplaceAll(keys[last], "_", "-"), line: line}
		if s.values, err = valuesOf(expr.Value()); err != nil {
			return nil, fmt.Errorf("%s line %d: %s: %w", name, line, s.key, err)
		}
		if first := lines[[2]string{s.table, s.key}]; first > 0 {
			return nil, fmt.Errorf("%s line %d: %s is already set on line %d; keep one, or write a list", name, line, s.key, first)
		}
		lines[[2]string{s.table, s.key}] = line
		settings = append(settings, s)
	}
	if err := parser.Error(); err != nil {
		return nil, syntaxError(name, parser.Data(), err)
	}
	return settings, nil
}

// keyOf returns the parts of expr's dotted key, and an offset within the key.
func keyOf(expr *unstable.Node) (keys []string, offset int) {
	for parts := expr.Key(); parts.Next(); {
		keys, offset = append(keys, string(parts.Node().Data)), int(parts.Node().Raw.Offset)
	}
	return keys, offset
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

// syntaxError words the parser's error with the line that it points into.
func syntaxError(name string, data []byte, err error) error {
	syntax, ok := errors.AsType[*unstable.ParserError](err)
	if !ok {
		return fmt.Errorf("%s: %w", name, err)
	}
	// The highlight is a slice of data, so its capacity tells where it starts.
	offset := min(max(cap(data)-cap(syntax.Highlight), 0), len(data))
	start := bytes.LastIndexByte(data[:offset], '\n') + 1
	line, _, _ := bytes.Cut(data[start:], []byte("\n"))
	return fmt.Errorf("%s line %d: %.80q is not TOML (%w); write lines like key = 'value', saved as UTF-8",
		name, bytes.Count(data[:start], []byte("\n"))+1, line, err)
}
