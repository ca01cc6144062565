package napster

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const (
	// DefaultMax is how many results a search gets if it names no maximum.
	DefaultMax = 100
	// MaxSearch bounds the text of a search that ParseSearch reads.
	MaxSearch = 256
)

// A Login is what a client says about itself when it logs in, except for its password.
type Login struct {
	Nick string
	Port uint16 // Port is 0 if the client is behind a firewall.
	Link uint8  // Link is the protocol's code for the speed of the client's line.
}

// ParseLogin reads the text of either kind of login.
func ParseLogin(text string) (l Login, ok bool) {
	f := Fields(text)
	if len(f) < 5 || !bare(f[0]) {
		return l, false
	}
	port, badPort := strconv.ParseUint(f[2], 10, 16)
	link, badLink := strconv.ParseUint(f[4], 10, 8)
	return Login{f[0], uint16(port), uint8(link)}, badPort == nil && badLink == nil
}

// bare reports whether a field can be written without quotes.
func bare(field string) bool { return field != "" && !strings.Contains(field, " ") }

// A File is a shared file.
type File struct {
	Name, MD5 string
	Details   string // Details holds the size, bit rate, sample rate and length, as text.
}

// ParseShare reads the text of a registration.
func ParseShare(text string) (File, bool) { return fileOf(Fields(text)) }

func fileOf(f []string) (File, bool) {
	if len(f) < 6 || slices.ContainsFunc(f[1:6], func(s string) bool { return !bare(s) }) {
		return File{}, false
	}
	return File{f[0], f[1], strings.Join(f[2:6], " ")}, true
}

// ParseResult reads the text of a search result.
func ParseResult(text string) (file File, nick string, ok bool) {
	f := Fields(text)
	file, ok = fileOf(f)
	if !ok || len(f) < 9 {
		return File{}, "", false
	}
	return file, f[6], true
}

// Share returns the file's registration.
func (f File) Share() Message {
	return Message{TypeShare, `"` + f.Name + `" ` + f.MD5 + " " + f.Details}
}

// Result returns the search result for the file of a user at addr.
func (f File) Result(user Login, addr netip.Addr) Message {
	return Message{TypeResult, fmt.Sprintf("%s %s %d %d", f.Share().Text, user.Nick, number(addr), user.Link)}
}

// DownloadAck returns the answer to a request for the file of a user at addr.
func (f File) DownloadAck(user Login, addr netip.Addr) Message {
	return Message{TypeDownloadAck, fmt.Sprintf(`%s %d %d "%s" %s %d`, user.Nick, number(addr), user.Port, f.Name, f.MD5, user.Link)}
}

// number returns an IPv4 address as the protocol writes it, with its first byte lowest. The protocol has no form
// for IPv6, which gives 0.
func number(addr netip.Addr) uint32 {
	if !addr.Is4() {
		return 0
	}
	return le.Uint32(addr.AsSlice())
}

// A Search is for files whose names have all of some words.
type Search struct {
	Words []string // The words are in the form that the function Words returns.
	Max   int
}

// ParseSearch reads the text of a search. It reports false if the search has any condition other than words to
// find and a maximum.
func ParseSearch(text string) (s Search, ok bool) {
	if len(text) > MaxSearch {
		return s, false
	}
	s.Max = DefaultMax
	var phrases string
	for f := Fields(text); len(f) > 0; {
		switch {
		case len(f) >= 3 && f[0] == "FILENAME" && f[1] == "CONTAINS":
			phrases, f = phrases+" "+f[2], f[3:]
		case len(f) >= 2 && f[0] == "MAX_RESULTS":
			n, _ := strconv.ParseUint(f[1], 10, 16)
			s.Max, f = int(n), f[2:]
		default:
			return Search{}, false
		}
	}
	s.Words = Words(phrases)
	return s, len(s.Words) > 0 && s.Max > 0 && !strings.Contains(phrases, " -") // A server may read a leading minus as "without".
}

// Words returns the runs of letters and digits in a name, in lower case, sorted and
// each once. All that is not ASCII counts as a letter, since its encoding is unknown.
func Words(name string) []string {
	lower := []byte(name)
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	words := strings.FieldsFunc(string(lower), func(r rune) bool {
		return r <= unicode.MaxASCII && !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
	slices.Sort(words)
	return slices.Compact(words)
}
