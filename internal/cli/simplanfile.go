package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/pelletier/go-toml/v2/unstable"

	"hither/internal/base/text"
)

// The tables of a plan.
const (
	planTop    = ""
	planOrigin = "origin"
	planSite   = "site"
)

var planKeys = map[string][]string{
	planTop:    {"size", "piece-length", "arrival", "up", "down", "border", "price", planOrigin, planSite},
	planOrigin: {"place", "up"},
	planSite:   {"place", "hosts", "up", "down", "border", "price"},
}

// A planFile is a plan's tables as they were written, before defaults apply.
type planFile struct {
	name, content string
	top, origin   *planTable
	sites         []*planTable
}

// readPlanFile reads the TOML in data, and errors call the file name. It works on
// the syntax tree, because a decoded document has lost its line numbers.
func readPlanFile(name string, data []byte) (*planFile, error) {
	content, err := text.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	f := &planFile{name: name, content: content, top: newPlanTable(planTop, 1)}
	var parser unstable.Parser
	parser.Reset([]byte(content))
	for table := f.top; parser.NextExpression(); {
		if expr := parser.Expression(); expr.Kind == unstable.KeyValue {
			err = f.assign(table, expr)
		} else {
			keys, line := f.keyOf(expr)
			table, err = f.open(strings.Join(keys, "."), line)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := parser.Error(); err != nil {
		return nil, syntaxError(name, parser.Data(), err)
	}
	return f, nil
}

func (f *planFile) errorf(line int, format string, args ...any) error {
	return fmt.Errorf("%s line %d: %w", f.name, line, fmt.Errorf(format, args...))
}

func (f *planFile) lineAt(offset int) int { return 1 + strings.Count(f.content[:offset], "\n") }

// keyOf returns the parts of expr's dotted key, as planKeys spells them.
func (f *planFile) keyOf(expr *unstable.Node) (keys []string, line int) {
	keys, offset := keyOf(expr)
	for i, key := range keys {
		keys[i] = strings.ToLower(strings.ReplaceAll(key, "_", "-"))
	}
	return keys, f.lineAt(offset)
}

// open starts a table. Its name says whether there may be many, so one pair of
// brackets is as good as two.
func (f *planFile) open(name string, line int) (*planTable, error) {
	t := newPlanTable(name, line)
	switch {
	case name == planOrigin && f.origin != nil:
		return nil, f.errorf(line, "origin is already set on line %d; a plan has one", f.origin.line)
	case name == planOrigin:
		f.origin = t
	case name == planSite && len(f.sites) == maxPlanSites:
		return nil, f.errorf(line, "a plan has at most %d sites; merge some, or plan them apart", maxPlanSites)
	case name == planSite:
		f.sites = append(f.sites, t)
	default:
		return nil, f.errorf(line, "unknown table %.80q; write [origin], or [[site]] above each site's keys", name)
	}
	return t, nil
}

func (f *planFile) assign(t *planTable, expr *unstable.Node) error {
	keys, line := f.keyOf(expr)
	if t == f.top && len(keys) > 1 && keys[0] == planOrigin {
		if f.origin == nil {
			f.origin = newPlanTable(planOrigin, line)
		}
		t, keys = f.origin, keys[1:]
	}
	key := strings.Join(keys, ".")
	if !slices.Contains(planKeys[t.name], key) {
		return f.errorf(line, "%w", unknownPlanKey(t.name, key))
	}
	if first := t.lines[key]; first > 0 {
		return f.errorf(line, "%s is already set on line %d; keep one", key, first)
	}
	t.lines[key] = line
	if key == planOrigin || key == planSite {
		return f.inline(key, expr.Value(), line)
	}
	if err := t.set(key, expr.Value()); err != nil {
		return f.errorf(line, "%s: %w", key, err)
	}
	return nil
}

// inline reads a table written in braces, or a list of them.
func (f *planFile) inline(name string, value *unstable.Node, line int) error {
	var each func(child *unstable.Node) error
	switch value.Kind {
	case unstable.Array:
		each = func(item *unstable.Node) error { return f.inline(name, item, line) }
	case unstable.InlineTable:
		t, err := f.open(name, f.lineAt(int(value.Raw.Offset)))
		if err != nil {
			return err
		}
		each = func(expr *unstable.Node) error { return f.assign(t, expr) }
	default:
		return f.errorf(line, "%s is a table, not a value; write its keys under %s", name, planHeader(name))
	}
	for children := value.Children(); children.Next(); {
		if err := each(children.Node()); err != nil {
			return err
		}
	}
	return nil
}

func planHeader(table string) string {
	if table == planSite {
		return "[[site]]"
	}
	return "[" + table + "]"
}

func unknownPlanKey(table, key string) error {
	switch {
	case slices.Contains(planKeys[planSite], key):
		return errors.New(key + " belongs under a [[site]]; move it there")
	case slices.Contains(planKeys[planTop], key):
		return errors.New(key + " belongs at the top of the file; move it above the first table")
	}
	if near := nearestKey(key, planKeys[table]); near != "" {
		return fmt.Errorf("unknown key %.80q; did you mean %s?", key, near)
	}
	return fmt.Errorf("unknown key %.80q; the keys here are %s", key, strings.Join(planKeys[table], ", "))
}

// nearestKey returns the one of keys that word is a slip or a longer form of, if any.
func nearestKey(word string, keys []string) (nearest string) {
	const maxSlips = 2
	best := maxSlips + 1
	for _, key := range keys {
		slips := levenshtein.ComputeDistance(word, key)
		if strings.HasPrefix(word, key) {
			slips = min(slips, 1)
		}
		if slips < min(best, len(key)) {
			nearest, best = key, slips
		}
	}
	return nearest
}
