package native

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"reflect"

	"github.com/danielgtaylor/huma/v2"

	"hither/internal/base/text"
	"hither/internal/origin"
	"hither/internal/pull"
	"hither/internal/pull/source"
)

// This file has the routes by which hither pull reads through the daemon.

const (
	originsPath = "/origins"
	readPath    = "/origins/read"
	askPath     = "/origins/ask"
	// maxReadRequest leaves room for a long presigned URL or token.
	maxReadRequest = 64 << 10

	// fetchedTrailer holds a JSON object with the bytes by where they came from. errorTrailer says why
	// the body ends early, if it does.
	fetchedTrailer = "Hither-Fetched"
	errorTrailer   = "Hither-Error"
)

// Origins says how the daemon reads from origins.
type Origins struct {
	Allowed []string `json:"allowed" doc:"The values of the daemon's --origin."`
}

// A Read asks for a file at an origin.
type Read struct {
	source.Locator
	From int64 `json:"from,omitempty" minimum:"0" doc:"The offset of the first byte. The answer goes on to the file's end."`
}

// registerOrigins adds the routes. Those that take credentials are plain handlers, because huma would
// repeat a malformed request in its error, and because a read needs trailers.
func registerOrigins(api huma.API, mux *http.ServeMux, opener pull.Local) {
	register(api, operation("get-origins", http.MethodGet, originsPath, "List the origins that the daemon has been told to call"),
		func(context.Context, *struct{}) (*body[Origins], error) {
			return answer(Origins{opener.Resolver.Client.Policy().Values()}, nil)
		})

	read := operation("read-origin", http.MethodPost, readPath, "Read a file at an origin through the fleet, with the caller's credentials")
	read.RequestBody = &huma.RequestBody{Required: true, Content: jsonOf[Read](api)}
	read.Responses = map[string]*huma.Response{
		"200": {Description: "The bytes. The trailer " + fetchedTrailer + " counts them by tier, and " + errorTrailer + " says why they end early, if they do"},
		"409": {Description: "The file must be read from its start"},
		"422": {Description: "The request is malformed"},
		"502": {Description: "The origin does not give the file"},
	}
	api.OpenAPI().AddOperation(&read)
	mux.HandleFunc("POST "+read.Path, func(w http.ResponseWriter, r *http.Request) { serveRead(w, r, opener) })

	ask := operation("ask-origin", http.MethodPost, askPath, "Ask through the fleet what a tag or a revision holds, with the caller's credentials")
	ask.RequestBody = &huma.RequestBody{Required: true, Content: jsonOf[source.Question](api)}
	ask.Responses = map[string]*huma.Response{
		"200": {Description: "The commit or the manifest", Content: jsonOf[source.Snapshot](api)},
		"422": {Description: "The request is malformed"},
		"502": {Description: "The origin does not answer the question"},
	}
	api.OpenAPI().AddOperation(&ask)
	mux.HandleFunc("POST "+ask.Path, func(w http.ResponseWriter, r *http.Request) { serveQuestion(w, r, opener) })
}

func jsonOf[T any](api huma.API) map[string]*huma.MediaType {
	return map[string]*huma.MediaType{"application/json": {Schema: api.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[T](), true, "")}}
}

// decodePrivately reads a request that holds credentials. It drops the decoder's error, which may quote them.
func decodePrivately[T any](w http.ResponseWriter, r *http.Request) (request T, ok bool) {
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxReadRequest))
	ok = err == nil && json.Unmarshal(data, &request) == nil
	return request, ok
}

func serveQuestion(w http.ResponseWriter, r *http.Request, asker source.Asker) {
	q, ok := decodePrivately[source.Question](w, r)
	if !ok {
		writeProblem(w, http.StatusUnprocessableEntity, "the request must be a Question of at most 64 KiB, as /api/openapi.json describes it")
		return
	}
	snapshot, err := asker.Ask(r.Context(), q)
	if err != nil {
		writeProblem(w, statusOfRead(err), err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(flushingWriter{w, http.NewResponseController(w)}).Encode(snapshot) // It fails only if the caller has gone.
}

func serveRead(w http.ResponseWriter, r *http.Request, opener pull.Opener) {
	read, ok := decodePrivately[Read](w, r)
	if !ok || read.From < 0 {
		writeProblem(w, http.StatusUnprocessableEntity, "the request must be a Read of at most 64 KiB, as /api/openapi.json describes it")
		return
	}
	stream, err := opener.Open(r.Context(), read.Locator, read.From)
	if err != nil {
		abortIfStopping(r)
		writeProblem(w, statusOfRead(err), err.Error())
		return
	}
	defer stream.Close()

	h := w.Header()
	h.Set("Content-Type", "application/octet-stream")
	h.Set("Trailer", fetchedTrailer+", "+errorTrailer)
	out := flushingWriter{w, http.NewResponseController(w)}
	out.WriteHeader(http.StatusOK)
	if _, err := io.CopyBuffer(out, stream, make([]byte, readBuffer)); err != nil {
		abortIfStopping(r)
		h.Set(errorTrailer, text.Printable(err.Error()))
	}
	_, _ = out.Write(nil)                                 // This renews the deadline, for the trailers.
	fetched, _ := json.Marshal(stream.Fetched().ByName()) // Numbers always encode.
	h.Set(fetchedTrailer, string(fetched))
}

// readBuffer keeps the chunks of an answer large beside the system call that each takes.
const readBuffer = 256 << 10

// abortIfStopping cuts the connection if the daemon is stopping, so that the caller does not come back.
func abortIfStopping(r *http.Request) {
	if r.Context().Err() != nil {
		panic(http.ErrAbortHandler)
	}
}

func statusOfRead(err error) int {
	switch {
	case errors.Is(err, origin.ErrStartOver):
		return http.StatusConflict
	case errors.Is(err, source.ErrBadLocator):
		return http.StatusUnprocessableEntity
	}
	return http.StatusBadGateway
}
