package daemon

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"hither/internal/base/text"
	"hither/internal/wire/metainfo"
)

// streamPolicy gives a file an origin of its own, and no scripts.
const streamPolicy = "sandbox; default-src 'none'; media-src 'self'; img-src 'self'; style-src 'unsafe-inline'; frame-ancestors 'none'"

// stuckAfter is how long a reader may take no bytes. A paused player asks again.
const stuckAfter = 5 * time.Minute

// inert are the types that a browser shows and cannot run. Any other file is a download.
var inert = map[string]string{
	".mp4": "video/mp4", ".m4v": "video/mp4", ".webm": "video/webm", ".mkv": "video/x-matroska", ".ogv": "video/ogg",
	".mp3": "audio/mpeg", ".m4a": "audio/mp4", ".flac": "audio/flac", ".ogg": "audio/ogg", ".opus": "audio/ogg", ".wav": "audio/wav",
	".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".png": "image/png", ".gif": "image/gif", ".webp": "image/webp", ".avif": "image/avif",
	".txt": "text/plain; charset=utf-8", ".md": "text/plain; charset=utf-8", ".srt": "text/plain; charset=utf-8",
}

var streamOperation = &huma.Operation{
	OperationID: "stream-file", Method: http.MethodGet, Path: "/api/torrents/{infohash}/files/{index}",
	Summary: "Read a file while it arrives; the pieces that are asked for come first",
	Parameters: []*huma.Param{
		{Name: "infohash", In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeString}},
		{Name: "index", In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeInteger}},
		{Name: "key", In: "query", Description: "From the list of files, in place of the token", Schema: &huma.Schema{Type: huma.TypeString}},
		{Name: "Range", In: "header", Schema: &huma.Schema{Type: huma.TypeString}},
	},
	Responses: map[string]*huma.Response{
		"200": {Description: "The file"}, "206": {Description: "The range"},
		"409": {Description: "The file is not whole, and the torrent is not fetching it"},
	},
}

// streamPath has a key, since a player can be given a URL and no header.
func (d *Daemon) streamPath(id metainfo.Hash, index int) string {
	path := fmt.Sprintf("/api/torrents/%s/files/%d", id, index)
	return path + "?key=" + d.keyFor(path)
}

func (d *Daemon) keyFor(path string) string {
	mac := hmac.New(sha256.New, []byte(d.token))
	mac.Write([]byte(path))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:18])
}

func (d *Daemon) hasStreamKey(r *http.Request) bool {
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) && same(r.URL.Query().Get("key"), d.keyFor(r.URL.EscapedPath()))
}

func (d *Daemon) serveStream(w http.ResponseWriter, r *http.Request) {
	j, err := d.find(r.PathValue("infohash"))
	index, notNumber := strconv.Atoi(r.PathValue("index"))
	if notNumber != nil {
		index = -1
	}
	var content io.ReadSeekCloser
	var name string
	if err == nil {
		content, name, err = d.openFile(r.Context(), j, index)
	}
	if err != nil {
		status := http.StatusConflict
		if e, ok := errors.AsType[huma.StatusError](err); ok {
			status = e.GetStatus()
		}
		problem(w, status, err.Error())
		return
	}
	defer content.Close()

	kind, disposition := inert[strings.ToLower(path.Ext(name))], "inline"
	if kind == "" {
		kind, disposition = "application/octet-stream", "attachment"
	}
	h := w.Header()
	h.Set("Content-Security-Policy", streamPolicy)
	h.Set("Content-Type", kind)
	h.Set("Content-Disposition", mime.FormatMediaType(disposition, map[string]string{"filename": strings.NewReplacer("/", "_", `\`, "_").Replace(text.Printable(name))}))
	h.Set("ETag", fmt.Sprintf(`"%s-%d"`, j.id, index))
	http.ServeContent(eager{w, http.NewResponseController(w)}, r, "", time.Time{}, content)
}

// An eager writer sends at once, since the next bytes may be long in coming.
type eager struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (e eager) WriteHeader(status int) {
	e.ResponseWriter.WriteHeader(status)
	_, _ = e.Write(nil) // a lost reader shows at the next write
}

func (e eager) Write(p []byte) (int, error) {
	_ = e.control.SetWriteDeadline(time.Now().Add(stuckAfter))
	n, err := e.ResponseWriter.Write(p)
	return n, cmp.Or(err, e.control.Flush())
}
