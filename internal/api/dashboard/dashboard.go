// Package dashboard holds the dashboard. Its files are served as they are written.
package dashboard

import (
	"embed"
	"io/fs"
	"net/http"
)

//go:embed static
var files embed.FS

// Handler serves the dashboard, which holds no data of its own.
func Handler() http.Handler {
	static, _ := fs.Sub(files, "static") // only a malformed name fails
	return http.FileServerFS(static)
}
