package plan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/pelletier/go-toml/v2/unstable"

	"hither/internal/base/tomlfile"
)

// A tableKind is the name in a table's header.
type tableKind string

const (
	topTable    tableKind = "" // It is the keys above the first header.
	originTable tableKind = "origin"
	siteTable   tableKind = "site"
)

func (k tableKind) header() string {
	if k == siteTable {
		return "[[site]]"
	}
	return "[" + string(k) + "]"
}

// keysOf lists the keys that each kind of table may have.
var keysOf = map[tableKind][]string{
	topTable:    {"size", "piece-length", "arrival", "up", "down", "border", "price", string(originTable), string(siteTable)},
	originTable: {"place", "up"},
	siteTable:   {"place", "hosts", "up", "down", "border", "price"},
}

// A document is a plan's tables as they were written, before any default applies.
type document struct {
	*tomlfile.File
	top, origin *table
	sites       []*table
}

func readDocument(name string, data []byte) (*document, error) {
	file, err := tomlfile.New(name, data)
	if err != nil {
		return nil, err
	}
	d := &document{File: file, top: newTable(topTable, 1)}
	current := d.top
	return d, file.Walk(func(expr *unstable.Node) (err error) {
		if expr.Kind == unstable.KeyValue {
			return d.assign(current, expr)
		}
		parts, line := d.normalKey(expr)
		current, err = d.startTable(tableKind(strings.Join(parts, ".")), line)
		return err
	})
}

// normalKey returns the parts of expr's dotted key as keysOf spells them, and its line.
func (d *document) normalKey(expr *unstable.Node) (parts []string, line int) {
	parts, line = d.Key(expr)
	for i, part := range parts {
		parts[i] = strings.ToLower(strings.ReplaceAll(part, "_", "-"))
	}
	return parts, line
}

// startTable adds an empty table. Its kind says whether there may be many, so a header may have
// one pair of brackets or two.
func (d *document) startTable(kind tableKind, line int) (*table, error) {
	t := newTable(kind, line)
	switch {
	case kind == originTable && d.origin != nil:
		return nil, d.Errorf(line, "origin is already set on line %d; a plan has one", d.origin.line)
	case kind == originTable:
		d.origin = t
	case kind == siteTable && len(d.sites) == maxSites:
		return nil, d.Errorf(line, "a plan has at most %d sites; merge some, or plan them apart", maxSites)
	case kind == siteTable:
		d.sites = append(d.sites, t)
	default:
		return nil, d.Errorf(line, "unknown table %.80q; write [origin], or [[site]] above each site's keys", kind)
	}
	return t, nil
}

// assign enters one "key = value" in t.
func (d *document) assign(t *table, expr *unstable.Node) error {
	parts, line := d.normalKey(expr)
	if t == d.top && len(parts) > 1 && tableKind(parts[0]) == originTable {
		if d.origin == nil {
			d.origin = newTable(originTable, line)
		}
		t, parts = d.origin, parts[1:]
	}
	key := strings.Join(parts, ".")
	if !slices.Contains(keysOf[t.kind], key) {
		return d.Errorf(line, "%w", unknownKey(t.kind, key))
	}
	if t.has(key) {
		return d.Errorf(line, "%s is already set on line %d; keep one", key, t.lines[key])
	}
	t.lines[key] = line
	if kind := tableKind(key); kind == originTable || kind == siteTable {
		return d.readInline(kind, expr.Value(), line)
	}
	if err := t.set(key, expr.Value()); err != nil {
		return d.Errorf(line, "%s: %w", key, err)
	}
	return nil
}

// readInline reads a table that is written in braces, or a list of such tables.
func (d *document) readInline(kind tableKind, value *unstable.Node, line int) error {
	var read func(child *unstable.Node) error
	switch value.Kind {
	case unstable.Array:
		read = func(item *unstable.Node) error { return d.readInline(kind, item, line) }
	case unstable.InlineTable:
		t, err := d.startTable(kind, d.LineAt(int(value.Raw.Offset)))
		if err != nil {
			return err
		}
		read = func(expr *unstable.Node) error { return d.assign(t, expr) }
	default:
		return d.Errorf(line, "%s is a table, not a value; write its keys under %s", kind, kind.header())
	}
	for children := value.Children(); children.Next(); {
		if err := read(children.Node()); err != nil {
			return err
		}
	}
	return nil
}

// unknownKey explains why a table of this kind cannot have key.
func unknownKey(kind tableKind, key string) error {
	switch {
	case slices.Contains(keysOf[siteTable], key):
		return errors.New(key + " belongs under a [[site]]; move it there")
	case slices.Contains(keysOf[topTable], key):
		return errors.New(key + " belongs at the top of the file; move it above the first table")
	}
	if nearest := nearestKey(key, keysOf[kind]); nearest != "" {
		return fmt.Errorf("unknown key %.80q; did you mean %s?", key, nearest)
	}
	return fmt.Errorf("unknown key %.80q; the keys here are %s", key, strings.Join(keysOf[kind], ", "))
}

// nearestKey returns the key of which word is a misspelling or a longer form, or "" if there is none.
func nearestKey(word string, keys []string) (nearest string) {
	const maxTypos = 2
	fewest := maxTypos + 1
	for _, key := range keys {
		typos := levenshtein.ComputeDistance(word, key)
		if strings.HasPrefix(word, key) {
			typos = min(typos, 1)
		}
		if typos < min(fewest, len(key)) {
			nearest, fewest = key, typos
		}
	}
	return nearest
}
