// Package dashboard holds the daemon's web page. Its files are served as they are written, with no
// build step.
package dashboard

import (
	"embed"
	"io/fs"
	"net/http"
)

//go:embed static
var files embed.FS

// Handler serves the page's files. They hold no data of the user's, so they need no token.
func Handler() http.Handler {
	static, _ := fs.Sub(files, "static") // Only a malformed name can make this fail.
	return http.FileServerFS(static)
}
