package runtimes

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"

	"hither/internal/base/tomlfile"
)

// Our table in a hosts.toml stands between two comments. The first has the version of this format, and
// lists what was made for the table's sake, so that undoing it needs no record elsewhere.
const (
	blockBegin = "# BEGIN hither mirror"
	blockEnd   = "# END hither mirror"
	// carriedMark ends a line that names certificates which containerd found by itself before there was a file.
	carriedMark   = "# found by hither mirror setup"
	byteOrderMark = "\ufeff"
)

// An addition is something that did not exist before our table did.
type addition string

const (
	newFolder  addition = "folder"
	newFile    addition = "file"
	newLineEnd addition = "line-end" // The user's last line had none.
)

var (
	beginLine   = regexp.MustCompile(`^` + blockBegin + ` \(format 1(?:; new: ([a-z -]+))?\)$`)
	mirrorTable = regexp.MustCompile(`^\[\s*host\s*\.\s*["']http://([^"']+)["']\s*\]`)
)

// A hostsFile is a hosts.toml of containerd, split into the user's text and ours. The user's is kept byte for byte.
type hostsFile struct {
	path      string
	mark      string   // It is the byte-order mark, if the file has one.
	lines     []string // These are the user's, each with its line end.
	mirror    string   // It is empty if the file has no table of ours.
	additions []addition
}

// hostsDocument is the part of a hosts.toml that we look at.
type hostsDocument struct {
	Host map[string]struct{} `toml:"host"`
}

func parseHostsFile(path string, data []byte) (hostsFile, error) {
	f := hostsFile{path: path}
	if !utf8.Valid(data) {
		return f, fmt.Errorf("%s is not UTF-8, which containerd needs; mend it first", path)
	}
	if bytes.Count(data, []byte("\r")) != bytes.Count(data, []byte("\r\n")) {
		return f, fmt.Errorf("%s has a line that ends in CR alone, which containerd cannot read; save it with LF or CRLF", path)
	}
	content, marked := strings.CutPrefix(string(data), byteOrderMark)
	if marked {
		f.mark = byteOrderMark
	}
	f.lines = slices.Collect(strings.Lines(content))
	begin, end := indexOfLine(f.lines, blockBegin), indexOfLine(f.lines, blockEnd)
	if begin < 0 && end < 0 {
		return f, nil
	}
	damaged := fmt.Errorf("%s has a %q block that is damaged or from a later version; delete its lines by hand", path, blockBegin)
	if begin < 0 || end < begin {
		return f, damaged
	}
	block := f.lines[begin+1 : end]
	header, table := beginLine.FindStringSubmatch(strings.TrimSpace(f.lines[begin])), indexOfLine(block, "[")
	if header == nil || table < 0 || !mirrorTable.MatchString(strings.TrimSpace(block[table])) {
		return f, damaged
	}
	f.mirror = mirrorTable.FindStringSubmatch(strings.TrimSpace(block[table]))[1]
	for word := range strings.FieldsSeq(header[1]) {
		f.additions = append(f.additions, addition(word))
	}
	f.lines = slices.Concat(f.lines[:begin], block[:table], f.tablesOfOthers(block[table:]), f.lines[end+1:])
	if last := len(f.lines) - 1; f.has(newLineEnd) && last >= 0 && last == begin-1 {
		f.lines[last] = strings.TrimSuffix(f.lines[last], f.lineEnd())
	}
	return f, nil
}

// tablesOfOthers returns the lines of our block from the first table that the user has put there.
func (f hostsFile) tablesOfOthers(block []string) []string {
	for i, line := range block {
		if strings.HasPrefix(strings.TrimSpace(line), "[") && !strings.Contains(line, "//"+f.mirror) {
			return block[i:]
		}
	}
	return nil
}

func indexOfLine(lines []string, prefix string) int {
	return slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(strings.TrimSpace(line), prefix) })
}

func (f hostsFile) has(a addition) bool { return slices.Contains(f.additions, a) }

func (f hostsFile) lineEnd() string {
	if len(f.lines) > 0 && strings.HasSuffix(f.lines[0], "\r\n") {
		return "\r\n"
	}
	return "\n"
}

// hasUserText reports whether any line is the user's own, and not blank.
func (f hostsFile) hasUserText() bool {
	return slices.ContainsFunc(f.lines, func(line string) bool { return strings.TrimSpace(line) != "" && !isCarried(line) })
}

func isCarried(line string) bool { return strings.HasSuffix(strings.TrimSpace(line), carriedMark) }

// without returns the file as it is without our table. The certificates stay named if the user has
// added to the file, since containerd then no longer looks for them.
func (f hostsFile) without() []byte {
	lines := f.lines
	if !f.hasUserText() {
		lines = slices.DeleteFunc(slices.Clone(lines), isCarried)
	}
	return []byte(f.mark + strings.Join(lines, ""))
}

// lists reports whether the user has a table for the mirror.
func (f hostsFile) lists(mirror string) (bool, error) {
	document, err := decode[hostsDocument](f.path, f.without())
	_, listed := document.Host["http://"+mirror]
	return listed, err
}

// with returns the file with a table for the mirror. It goes before all other tables, because containerd
// tries hosts in their order, and after the keys at the top, which would otherwise become the table's.
func (f hostsFile) with(mirror string) ([]byte, error) {
	at, err := f.firstTable()
	if err != nil {
		return nil, err
	}
	before, lineEnd := strings.Join(f.lines[:at], ""), f.lineEnd()
	var made []string
	for _, a := range f.additions {
		if a != newLineEnd {
			made = append(made, string(a))
		}
	}
	if before != "" && !strings.HasSuffix(before, "\n") {
		before, made = before+lineEnd, append(made, string(newLineEnd))
	}
	begin := blockBegin + " (format 1)"
	if made != nil {
		begin = fmt.Sprintf("%s (format 1; new: %s)", blockBegin, strings.Join(made, " "))
	}
	block := []string{begin, fmt.Sprintf(`[host."http://%s"]`, mirror), `  capabilities = ["pull", "resolve"]`, blockEnd, ""}
	content := []byte(f.mark + before + strings.Join(block, lineEnd) + strings.Join(f.lines[at:], ""))
	if _, err := decode[hostsDocument](f.path, content); err != nil {
		return nil, f.notInTables()
	}
	return content, nil
}

func (f hostsFile) notInTables() error {
	return fmt.Errorf(`%s lists its hosts in a form to which none can be added; write each as a [host."URL"] table`, f.path)
}

// firstTable returns the index of the line at which the first table begins, with the comments just above it.
func (f hostsFile) firstTable() (int, error) {
	file, err := tomlfile.New(f.path, []byte(strings.Join(f.lines, "")))
	if err != nil {
		return 0, err
	}
	at, errFound := len(f.lines), errors.New("found")
	err = file.Walk(func(expr *unstable.Node) error {
		key, line := file.Key(expr)
		switch {
		case expr.Kind != unstable.KeyValue:
			at = min(line-1, at)
			return errFound
		case key[0] == "host":
			return f.notInTables()
		}
		return nil
	})
	if !errors.Is(err, errFound) {
		return at, err
	}
	for at > 0 && strings.HasPrefix(strings.TrimSpace(f.lines[at-1]), "#") {
		at--
	}
	return at, nil
}
