// Package tomlfile reads a TOML file that a person wrote, so that every error can name its line.
// It gives the caller the syntax tree, because a decoded document has lost its line numbers.
package tomlfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"hither/internal/base/text"
)

// A File is the text of a TOML file.
type File struct {
	name     string
	content  string
	lineEnds []int // It holds the offset of each newline.
}

// New returns the file that holds data. Errors call it by name.
func New(name string, data []byte) (*File, error) {
	content, err := text.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	f := &File{name: name, content: content}
	for offset, r := range content {
		if r == '\n' {
			f.lineEnds = append(f.lineEnds, offset)
		}
	}
	return f, nil
}

// Walk calls visit with each table header and each assignment, in order. It stops at the first
// error of visit, or at the first line that is not TOML. A node is valid only during its call.
func (f *File) Walk(visit func(expr *unstable.Node) error) error {
	var parser unstable.Parser
	parser.Reset([]byte(f.content))
	for parser.NextExpression() {
		if err := visit(parser.Expression()); err != nil {
			return err
		}
	}
	err := parser.Error()
	if err == nil {
		return nil
	}
	syntax, ok := errors.AsType[*unstable.ParserError](err)
	if !ok {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	// The highlight is a slice of the parser's data, so its capacity tells where it starts.
	offset := min(max(cap(parser.Data())-cap(syntax.Highlight), 0), len(f.content))
	line, _, _ := strings.Cut(f.content[strings.LastIndexByte(f.content[:offset], '\n')+1:], "\n")
	return f.Errorf(f.LineAt(offset), "%.80q is not TOML (%w); write lines like key = 'value', saved as UTF-8", line, err)
}

// Key returns the parts of the dotted key of a header or an assignment, and the line that it is on.
func (f *File) Key(expr *unstable.Node) (parts []string, line int) {
	offset := 0
	for key := expr.Key(); key.Next(); {
		parts, offset = append(parts, string(key.Node().Data)), int(key.Node().Raw.Offset)
	}
	return parts, f.LineAt(offset)
}

// LineAt returns the number of the line that holds the byte at offset. The first line is 1.
func (f *File) LineAt(offset int) int {
	before, _ := slices.BinarySearch(f.lineEnds, offset)
	return 1 + before
}

// LastLine returns the number of the file's last line.
func (f *File) LastLine() int { return f.LineAt(len(f.content) - 1) }

// Errorf returns an error that starts with the file's name and a line's number.
func (f *File) Errorf(line int, format string, args ...any) error {
	return fmt.Errorf("%s line %d: %w", f.name, line, fmt.Errorf(format, args...))
}
