// Package login finds the user's credentials where curl, huggingface_hub, docker and podman keep
// them. Package origin/s3 finds those of AWS. No error here quotes a file's content.
package login

import (
	"cmp"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"hither/internal/base/text"
	"hither/internal/store/localfs"
)

var (
	// netrcWord matches a word in quotes, in which a backslash escapes the next character, or a bare word.
	netrcWord   = regexp.MustCompile(`"((?:[^"\\]|\\.)*)"|[^\s\x{a0}]+`)
	netrcEscape = regexp.MustCompile(`\\(.)`)
)

// Netrc returns the login and the password that ~/.netrc, or the file in NETRC, has for the host of
// u, or nil. If u names a user, only that user's entry counts. The default entry is never used,
// since it would give a password to every server.
func Netrc(u *url.URL) (*url.Userinfo, error) {
	content, err := readText(cmp.Or(os.Getenv("NETRC"), filepath.Join("~", ".netrc")))
	for _, m := range parseNetrc(content) {
		sameUser := u.User == nil || m.login == "" || m.login == u.User.Username()
		if sameUser && (strings.EqualFold(m.host, u.Hostname()) || strings.EqualFold(m.host, u.Host)) {
			return url.UserPassword(cmp.Or(m.login, u.User.Username()), m.password), nil
		}
	}
	return nil, err
}

// A machine is an entry of a netrc file. The default entry has no host.
type machine struct{ host, login, password string }

func parseNetrc(content string) []*machine {
	var machines []*machine
	var value *string // It is where the next word goes, or is nil if that is a keyword.
	current, inMacro := new(machine), false
	for line := range strings.Lines(content) {
		if inMacro {
			inMacro = strings.TrimSpace(line) != ""
			continue
		}
		for _, match := range netrcWord.FindAllStringSubmatch(line, -1) {
			word := match[0]
			if value != nil {
				if len(word) == len(match[1])+len(`""`) && word[0] == '"' {
					word = netrcEscape.ReplaceAllString(match[1], "$1")
				}
				*value, value = word, nil
				continue
			}
			inMacro = strings.EqualFold(word, "macdef")
			if inMacro || word[0] == '#' {
				break
			}
			switch strings.ToLower(word) {
			case "machine":
				current = new(machine)
				machines, value = append(machines, current), &current.host
			case "default":
				current = new(machine)
			case "login", "user":
				value = &current.login
			case "password":
				value = &current.password
			case "account":
				value = new(string)
			}
		}
	}
	return machines
}

// readText returns the content of a text file, or nothing if there is no such file.
func readText(path string) (string, error) {
	path, err := localfs.ExpandHome(path)
	if err != nil {
		return "", nil //nolint:nilerr // A user with no home has no files there.
	}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", localfs.Failure("read", path, err)
	}
	content, err := text.Decode(data)
	if err != nil {
		return "", localfs.Failure("read", path, err)
	}
	return content, nil
}
