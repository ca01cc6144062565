package daemon

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/danielgtaylor/huma/v2/sse"

	"hither/internal/agent"
	"hither/internal/daemon/model"
	"hither/internal/wire/metainfo"
)

const (
	// maxUpload is the largest torrent file in base64, and room for the rest of a request.
	maxUpload   = metainfo.MaxSize/3*4 + 1<<20
	searchLimit = 20 * time.Second
)

// Named and Paged are exported because huma reads only such fields.
type (
	// Named is a request about one torrent.
	Named struct {
		InfoHash string `path:"infohash" doc:"The whole info-hash, or its first 6 digits or more"`
	}
	// Paged is a request for part of a list.
	Paged struct {
		Offset int `query:"offset" minimum:"0"`
		Limit  int `query:"limit" minimum:"0" doc:"0 is all"`
	}

	reply[T any]   struct{ Body T }
	listing[T any] struct {
		Total int `header:"X-Total-Count" doc:"How many there are on all pages"`
		Body  []T
	}
)

// route registers an operation. An error that has no status is the daemon's own fault,
// and its caller, who has the token, is told the cause.
func route[In, Out any](a huma.API, id, method, path, summary string, handle func(context.Context, *In) (*Out, error)) {
	op := huma.Operation{OperationID: id, Method: method, Path: "/api" + path, Summary: summary}
	if method == http.MethodPost {
		op.MaxBodyBytes, op.BodyReadTimeout, op.DefaultStatus = maxUpload, time.Minute, http.StatusCreated
	}
	huma.Register(a, op, func(ctx context.Context, in *In) (*Out, error) {
		out, err := handle(ctx, in)
		if _, hasStatus := errors.AsType[huma.StatusError](err); err != nil && !hasStatus {
			err = huma.Error500InternalServerError(err.Error())
		}
		return out, err
	})
}

func (d *Daemon) routes(mux *http.ServeMux) {
	cfg := huma.DefaultConfig("Hither", "1")
	cfg.OpenAPIPath, cfg.DocsPath, cfg.SchemasPath, cfg.CreateHooks = "/api/openapi", "", "", nil // its docs page loads scripts from elsewhere
	cfg.Info.Description = "Amounts are in bytes, and rates in bytes a second."
	cfg.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer", Description: "The file daemon/token in the state folder"}}
	cfg.Security = []map[string][]string{{"token": {}}}
	a := humago.New(mux, cfg)

	route(a, "get-summary", http.MethodGet, "/summary", "Describe the whole daemon", func(context.Context, *struct{}) (*reply[model.Summary], error) {
		return &reply[model.Summary]{d.summary()}, nil
	})
	route(a, "change-settings", http.MethodPatch, "/settings", "Change limits and prices", func(_ context.Context, in *reply[model.Settings]) (*reply[model.Settings], error) {
		settings, err := d.changeSettings(in.Body)
		return &reply[model.Settings]{settings}, err
	})
	route(a, "search", http.MethodGet, "/search", "Find published content by the words of its name, its tags and its type", d.serveSearch)
	route(a, "get-cluster", http.MethodGet, "/cluster", "Describe the daemon's place in the clusters", d.serveCluster)
	route(a, "list-torrents", http.MethodGet, "/torrents", "List torrents, in the order of the queue", d.serveList)
	route(a, "add-torrent", http.MethodPost, "/torrents", "Add a torrent; one that is there already takes the new sources and options, and gives status 200", d.serveAdd)
	route(a, "get-torrent", http.MethodGet, "/torrents/{infohash}", "Describe a torrent, with its pieces and peers", d.serveDetail)
	route(a, "change-torrent", http.MethodPatch, "/torrents/{infohash}", "Pause, resume, move or limit a torrent", d.serveChange)
	route(a, "remove-torrent", http.MethodDelete, "/torrents/{infohash}", "Remove a torrent", d.serveRemove)
	route(a, "list-files", http.MethodGet, "/torrents/{infohash}/files", "List a torrent's files", d.serveFiles)
	route(a, "change-files", http.MethodPatch, "/torrents/{infohash}/files", "Select files, or give them a priority", d.serveFileChange)
	sse.Register(a, huma.Operation{
		OperationID: "follow-events", Method: http.MethodGet, Path: "/api/events",
		Summary: "Follow a summary each second, and each torrent as its state changes",
	}, map[string]any{"summary": model.Summary{}, "torrent": model.Torrent{}, "removed": model.Removed{}}, d.streamEvents)
	huma.Register(a, checkupOperation, d.serveCheckup)
	stream := *streamOperation // AddOperation writes to its argument
	a.OpenAPI().AddOperation(&stream)
	mux.HandleFunc("GET "+streamOperation.Path, d.serveStream)
}

type filter struct {
	Paged
	Text  string      `query:"q" doc:"Part of the name, or the start of the info-hash"`
	State model.State `query:"state" enum:"queued,metadata,checking,downloading,seeding,finished,paused,failed,missing,idle"`
}

func (d *Daemon) serveList(_ context.Context, in *filter) (*listing[model.Torrent], error) {
	list, total := d.list(in.Text, in.State, in.Paged)
	return &listing[model.Torrent]{total, list}, nil
}

type added struct {
	Status int
	Body   model.Torrent
}

func (d *Daemon) serveAdd(ctx context.Context, in *reply[model.Add]) (*added, error) {
	var src agent.Source
	var err error
	switch ask := in.Body; {
	case (ask.Source == "") == (ask.File == nil):
		err = errors.New("give either a source or a torrent file")
	case ask.File != nil:
		src, err = agent.ParseSource("the file", ask.File)
	default:
		src, err = d.client.ReadLink(ctx, ask.Source)
	}
	if err != nil {
		return nil, refuse(err)
	}
	j, isNew, err := d.add(ctx, src, in.Body)
	if err != nil {
		return nil, err
	} else if isNew {
		return &added{http.StatusCreated, d.describe(j)}, nil
	}
	return &added{http.StatusOK, d.describe(j)}, nil
}

func (d *Daemon) serveDetail(_ context.Context, in *Named) (*reply[model.Detail], error) {
	j, err := d.find(in.InfoHash)
	if err != nil {
		return nil, err
	}
	return &reply[model.Detail]{d.detail(j)}, nil
}

type changeOf[T any] struct {
	Named
	Body T
}

func (d *Daemon) serveChange(_ context.Context, in *changeOf[model.Change]) (*reply[model.Torrent], error) {
	return d.changed(in.Named, func(j *job) error { return d.change(j, in.Body) })
}

func (d *Daemon) serveFileChange(ctx context.Context, in *changeOf[model.FileChange]) (*reply[model.Torrent], error) {
	return d.changed(in.Named, func(j *job) error { return d.changeFiles(ctx, j, in.Body) })
}

func (d *Daemon) changed(in Named, change func(*job) error) (*reply[model.Torrent], error) {
	j, err := d.find(in.InfoHash)
	if err == nil {
		err = change(j)
	}
	if err != nil {
		return nil, err
	}
	return &reply[model.Torrent]{d.describe(j)}, nil
}

type removal struct {
	Named
	DeleteData bool `query:"delete_data" doc:"Also delete the files that are still its own alone"`
}

func (d *Daemon) serveRemove(ctx context.Context, in *removal) (*reply[model.Removed], error) {
	j, err := d.find(in.InfoHash)
	if err != nil {
		return nil, err
	}
	gone, err := d.remove(ctx, j, in.DeleteData)
	return &reply[model.Removed]{gone}, err
}

type filesOf struct {
	Named
	Paged
}

func (d *Daemon) serveFiles(_ context.Context, in *filesOf) (*listing[model.File], error) {
	j, err := d.find(in.InfoHash)
	if err != nil {
		return nil, err
	}
	list, total, err := d.files(j, in.Paged)
	return &listing[model.File]{total, list}, err
}

type search struct {
	Words string `query:"q" required:"true"`
}

func (d *Daemon) serveSearch(ctx context.Context, in *search) (*reply[[]agent.Match], error) {
	ctx, cancel := context.WithTimeout(ctx, searchLimit)
	defer cancel()
	matches, err := d.client.Search(ctx, in.Words)
	if err != nil {
		return nil, refuse(err)
	}
	return &reply[[]agent.Match]{matches}, nil
}
