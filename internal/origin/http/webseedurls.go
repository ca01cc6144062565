package http

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"hither/internal/base/text"
	"hither/internal/content"
)

var errNotURL = errors.New("its address is not an http:// or https:// URL")

func parse(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	if err != nil { // Some tools leave a name such as "100% free" unescaped.
		u, err = url.Parse(strings.ReplaceAll(raw, "%", "%25"))
	}
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, errNotURL
	}
	u.RawQuery = strings.ReplaceAll(u.RawQuery, " ", "%20")
	return u, nil
}

// Name returns what to call a web seed. It leaves out all that may be a secret.
func Name(raw string) string {
	u, err := parse(raw)
	if err != nil {
		u, err = url.Parse(raw)
	}
	if err != nil || u.Host == "" {
		return "with a malformed URL"
	}
	return text.Printable(fmt.Sprintf("%.20s://%.255s", u.Scheme, u.Host))
}

// urlOf returns the URL of a file, or nil if its path would leave the base.
func urlOf(base *url.URL, files []content.File, file int) *url.URL {
	names := files[file].Path
	if namesTheFile(base, files, file) {
		return base
	}
	if slices.Contains(names, "..") {
		return nil
	}
	var escaped []string
	for _, name := range names {
		if name != "" && name != "." {
			// PathEscape would leave a plus, which object stores read as a space.
			escaped = append(escaped, strings.ReplaceAll(url.QueryEscape(name), "+", "%20"))
		}
	}
	u, relative := *base, strings.Join(escaped, "/")
	switch folder, inQuery := folderInQuery(base); {
	case !inQuery:
		u.RawPath = strings.TrimSuffix(base.EscapedPath(), "/") + "/" + relative
		u.Path, _ = url.PathUnescape(u.RawPath) // It is made of escaped parts, so this cannot fail.
	case isFolder(folder):
		u.RawQuery += relative
	default:
		u.RawQuery += "/" + relative
	}
	return &u
}

// folderInQuery returns the last value of the query, and whether files' paths belong there,
// as with a download script's /dl?path=/pub/. Any other query is a token, which stays last.
func folderInQuery(base *url.URL) (folder string, ok bool) {
	last := base.RawQuery[strings.LastIndexByte(base.RawQuery, '&')+1:]
	folder, _ = url.QueryUnescape(last[strings.IndexByte(last, '=')+1:]) // A broken escape names no folder.
	if strings.HasSuffix(base.RawQuery, "/") {                           // BEP 19 looks only at the end of the URL.
		return "/", true
	}
	// An escaped token may also start or end with a slash, so the rest must look like a script.
	return folder, base.RawQuery != "" && !isFolder(base.Path) && strings.HasPrefix(folder, "/")
}

func isFolder(p string) bool { return p == "" || strings.HasSuffix(p, "/") }

// namesTheFile reports whether base is the file's own URL. By BEP 19 it is if it does not
// end in a slash and the torrent is a single file. Real torrents also name a folder without
// its slash, and the one file of a folder.
func namesTheFile(base *url.URL, files []content.File, file int) bool {
	named, inQuery := folderInQuery(base)
	if !inQuery {
		named = base.Path
	}
	names := files[file].Path
	hasItsName := func(p string) bool { return !isFolder(p) && path.Base(p) == names[len(names)-1] }
	return len(names) == 1 && !isFolder(named) || (hasItsName(named) || hasItsName(base.Path)) && isOnlyFile(files, file)
}

func isOnlyFile(files []content.File, file int) bool {
	for i, f := range files {
		if i != file && !f.Pad {
			return false
		}
	}
	return true
}
