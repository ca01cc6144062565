// Package names gives each path in a torrent a name that is safe on a disk, and that no
// other file of the torrent has. A torrent's own paths may be anything at all.
package names

import (
	"path"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const (
	// maxName is the longest name that common file systems take, in bytes.
	maxName = 255
	// maxExtension tells an extension, which shortening keeps, from the tail of
	// a name that happens to have a dot.
	maxExtension = 16
	// windowsReserved are the characters that Windows takes in no name.
	windowsReserved = `<>:"|?*`
)

// windowsDevice matches the names that Windows takes for devices, whatever
// their extension.
var windowsDevice = regexp.MustCompile(`(?i)^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)`)

// Rules are what a disk's file names must obey. Records store them as JSON.
type Rules struct {
	Windows  bool `json:"windows,omitempty"`   // Some characters and names are reserved.
	FoldCase bool `json:"fold_case,omitempty"` // Names that differ only in case or composition are one name.
}

// SystemRules are the rules of the usual disks of this operating system.
var SystemRules = Rules{
	Windows:  runtime.GOOS == "windows",
	FoldCase: runtime.GOOS == "windows" || runtime.GOOS == "darwin",
}

// clean turns one element of a torrent's path into a harmless file name.
func (r Rules) clean(name string) string {
	if name == "" || name == "." || name == ".." {
		return "_"
	}
	name = strings.Map(func(c rune) rune {
		if c == '/' || c == '\\' || unicode.IsControl(c) || r.Windows && strings.ContainsRune(windowsReserved, c) {
			return '_'
		}
		return c
	}, name)
	if isStaging(name) || r.Windows && windowsDevice.MatchString(name) {
		name = "_" + name
	}
	name = numbered(name, "")
	if r.Windows && strings.TrimRight(name, ". ") != name {
		name = name[:len(name)-1] + "_" // Windows would drop that last dot or space.
	}
	return name
}

// windowsRefuses reports whether the rules of Windows would change a name.
func windowsRefuses(name string) bool {
	return strings.ContainsAny(name, windowsReserved) || strings.TrimRight(name, ". ") != name || windowsDevice.MatchString(name)
}

// key returns a string that is equal for names that the disk takes for the same.
func (r Rules) key(name string) string {
	if r.FoldCase {
		return strings.ToUpper(norm.NFC.String(name))
	}
	return name
}

// numbered puts number before the extension of name, and shortens the part
// before it to fit.
func numbered(name, number string) string {
	ext := path.Ext(name)
	if len(ext) > maxExtension || ext == name {
		ext = ""
	}
	return WithSuffix(strings.TrimSuffix(name, ext), number+ext)
}

// Aside returns the nth name to which a file that is in the way may be moved: name.old, name.old.2 and so on.
func Aside(name string, n int) string {
	if n == 1 {
		return WithSuffix(name, ".old")
	}
	return WithSuffix(name, ".old."+strconv.Itoa(n))
}

// WithSuffix returns stem+suffix, with whole characters cut off stem to fit.
func WithSuffix(stem, suffix string) string {
	for len(stem)+len(suffix) > maxName {
		_, size := utf8.DecodeLastRuneInString(stem)
		stem = stem[:len(stem)-size]
	}
	return stem + suffix
}
