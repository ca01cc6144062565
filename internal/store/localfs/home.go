package localfs

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strings"
)

// ExpandHome replaces a leading ~ or ~NAME in path with that user's home folder, as a shell
// does. Any other path is returned as it is. So is ~NAME where no such user exists but a file
// of that name does, such as ~draft.txt. It fails rather than return a path that would make
// a folder whose name starts with ~.
func ExpandHome(path string) (string, error) {
	if !strings.HasPrefix(path, "~") {
		return path, nil
	}
	first, rest := path, ""
	if i := strings.IndexAny(path, "/"+Separator); i >= 0 {
		first, rest = path[:i], path[i:]
	}
	home, err := homeOf(first[1:])
	if err != nil {
		if _, missing := os.Lstat(first); missing == nil && first != "~" {
			return path, nil
		}
		return "", fmt.Errorf("cannot expand %s: %w; write the full path, or ./%s for a file of that name", path, err, path)
	}
	if rest == "" {
		return home, nil
	}
	// The rest is not cleaned, since a trailing slash and a .. after a link both have a meaning.
	return strings.TrimSuffix(filepath.Clean(home), Separator) + rest, nil
}

// homeOf returns the home folder of the named user, or of this process if name is empty.
func homeOf(name string) (string, error) {
	if name != "" {
		account, err := user.Lookup(name)
		if err != nil || !filepath.IsAbs(account.HomeDir) {
			return "", fmt.Errorf("there is no user %.80q with a home folder", name)
		}
		return account.HomeDir, nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("this process has no home folder (%w)", err)
	}
	if !filepath.IsAbs(home) {
		return "", fmt.Errorf("the home folder %q is not a full path", home)
	}
	return home, nil
}
