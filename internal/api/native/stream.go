package native

import (
	"cmp"
	"fmt"
	"mime"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"hither/internal/base/text"
	"hither/internal/daemon"
	"hither/internal/wire/metainfo"
)

// streamPolicy makes a browser treat a file as another site's, and run none of its scripts. A
// stranger wrote the file, and it must not get at the dashboard's token.
const streamPolicy = "sandbox; default-src 'none'; media-src 'self'; img-src 'self'; style-src 'unsafe-inline'; frame-ancestors 'none'"

// streamWriteTimeout is how long a reader may take no bytes before it is cut off. A media player
// that was paused for longer asks again.
const streamWriteTimeout = 5 * time.Minute

// harmlessTypes maps an extension to a type that a browser shows and cannot run. Any other file
// is served as a download.
var harmlessTypes = map[string]string{
	".mp4": "video/mp4", ".m4v": "video/mp4", ".webm": "video/webm", ".mkv": "video/x-matroska", ".ogv": "video/ogg",
	".mp3": "audio/mpeg", ".m4a": "audio/mp4", ".flac": "audio/flac", ".ogg": "audio/ogg", ".opus": "audio/ogg", ".wav": "audio/wav",
	".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".png": "image/png", ".gif": "image/gif", ".webp": "image/webp", ".avif": "image/avif",
	".txt": "text/plain; charset=utf-8", ".md": "text/plain; charset=utf-8", ".srt": "text/plain; charset=utf-8",
}

func streamPath(id metainfo.Hash, index int) string {
	return fmt.Sprintf("/api/torrents/%s/files/%d", id, index)
}

// registerStream adds the route that serves a file. It is a plain handler, because
// http.ServeContent handles ranges, so huma only gets its description.
func registerStream(api huma.API, mux *http.ServeMux, d *daemon.Daemon) {
	op := operation("stream-file", http.MethodGet, "/torrents/{infohash}/files/{index}", "Read a file while it arrives; the pieces that are asked for come first")
	op.Parameters = []*huma.Param{
		{Name: "infohash", In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeString}},
		{Name: "index", In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeInteger}},
		{Name: "key", In: "query", Description: "The key in the file's URL from the list of files. It replaces the token.", Schema: &huma.Schema{Type: huma.TypeString}},
		{Name: "Range", In: "header", Schema: &huma.Schema{Type: huma.TypeString}},
	}
	op.Responses = map[string]*huma.Response{
		"200": {Description: "The file"}, "206": {Description: "The range"},
		"409": {Description: "The file is not whole, and the torrent is not fetching it"},
	}
	api.OpenAPI().AddOperation(&op)
	mux.HandleFunc("GET "+op.Path, func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, d) })
}

func serveFile(w http.ResponseWriter, r *http.Request, d *daemon.Daemon) {
	index, err := strconv.Atoi(r.PathValue("index"))
	if err != nil {
		index = -1 // No file has this index, so the daemon refuses it like any other wrong one.
	}
	file, err := d.OpenFile(r.Context(), r.PathValue("infohash"), index)
	if err != nil {
		status, message := statusOf(err)
		writeProblem(w, status, message)
		return
	}
	defer file.Close()

	contentType, disposition := harmlessTypes[strings.ToLower(path.Ext(file.Name))], "inline"
	if contentType == "" {
		contentType, disposition = "application/octet-stream", "attachment"
	}
	safeName := strings.NewReplacer("/", "_", `\`, "_").Replace(text.Printable(file.Name))
	h := w.Header()
	h.Set("Content-Security-Policy", streamPolicy)
	h.Set("Content-Type", contentType)
	h.Set("Content-Disposition", mime.FormatMediaType(disposition, map[string]string{"filename": safeName}))
	h.Set("ETag", fmt.Sprintf(`"%s-%d"`, file.InfoHash, index))
	http.ServeContent(flushingWriter{w, http.NewResponseController(w)}, r, "", time.Time{}, file)
}

// A flushingWriter sends each write at once, because the next bytes may take long to download.
type flushingWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (f flushingWriter) WriteHeader(status int) {
	f.ResponseWriter.WriteHeader(status)
	_, _ = f.Write(nil) // If the reader has gone, the next write fails too.
}

func (f flushingWriter) Write(p []byte) (int, error) {
	_ = f.control.SetWriteDeadline(time.Now().Add(streamWriteTimeout))
	n, err := f.ResponseWriter.Write(p)
	return n, cmp.Or(err, f.control.Flush())
}
