package metainfo

import (
	"strings"

	"hither/internal/wire/bencode"
)

// A urlSet is the addresses of one kind that have been read so far.
type urlSet map[string]bool

// add appends url to list without the space around it, unless it is empty, a
// repeat, or one too many.
func (seen urlSet) add(list []string, url string) []string {
	url = strings.TrimSpace(url)
	if url == "" || seen[url] || len(seen) == MaxURLs {
		return list
	}
	seen[url] = true
	return append(list, url)
}

// addAll returns the new addresses in v, a string or a list of them.
func (seen urlSet) addAll(v bencode.Value) []string {
	if url, ok := v.Text(); ok {
		return seen.add(nil, url)
	}
	var list []string
	for item := range v.Items() {
		url, _ := item.Text()
		list = seen.add(list, url)
	}
	return list
}
