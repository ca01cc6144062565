package native

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"hither/internal/agent"
	"hither/internal/core/diagnosis"
	"hither/internal/daemon"
	"hither/internal/daemon/model"
	"hither/internal/pull"
	"hither/internal/wire/metainfo"
)

const (
	// maxAddSize is the size of the largest torrent file in base64, plus room for the rest of the request.
	maxAddSize = metainfo.MaxSize/3*4 + 1<<20
	// addReadTimeout lets a request of that size arrive over a slow link.
	addReadTimeout = time.Minute
)

// TorrentParam and PageParams are exported because huma reads only exported embedded fields.
type (
	// TorrentParam names the torrent that a request is about.
	TorrentParam struct {
		InfoHash string `path:"infohash" doc:"The whole info-hash, or at least its first 6 digits."`
	}
	// PageParams asks for a part of a list.
	PageParams struct {
		Offset int `query:"offset" minimum:"0"`
		Limit  int `query:"limit" minimum:"0" doc:"How many to return at most. 0 is no limit."`
	}
)

// huma reads a request into the fields of these types, and writes an answer from them.
type (
	body[T any] struct{ Body T }

	changeRequest[T any] struct {
		TorrentParam
		Body T
	}
	listRequest struct {
		PageParams
		Text  string      `query:"q" doc:"A part of the name, or the start of the info-hash."`
		State model.State `query:"state" enum:"queued,metadata,checking,downloading,seeding,finished,paused,failed,missing,idle"`
	}
	filesRequest struct {
		TorrentParam
		PageParams
	}
	removeRequest struct {
		TorrentParam
		DeleteData bool `query:"delete_data" doc:"Also delete the torrent's files, except those that have changed or that another torrent uses."`
	}
	searchRequest struct {
		Words string `query:"q" required:"true"`
	}

	listAnswer[T any] struct {
		Total int `header:"X-Total-Count" doc:"How many there are on all pages."`
		Body  []T
	}
	addAnswer struct {
		Status int
		Body   model.Torrent
	}
)

// answer turns the result of one of the daemon's methods into that of a handler.
func answer[T any](value T, err error) (*body[T], error) { return &body[T]{value}, err }

func operation(id, method, path, summary string) huma.Operation {
	return huma.Operation{OperationID: id, Method: method, Path: "/api" + path, Summary: summary}
}

// register adds an operation, and gives the errors of its handler their statuses.
func register[In, Out any](api huma.API, op huma.Operation, handle func(context.Context, *In) (*Out, error)) {
	huma.Register(api, op, func(ctx context.Context, in *In) (*Out, error) {
		out, err := handle(ctx, in)
		if err != nil {
			return nil, huma.NewError(statusOf(err))
		}
		return out, nil
	})
}

func registerRoutes(mux *http.ServeMux, d *daemon.Daemon, g guard, origins pull.Local) {
	cfg := huma.DefaultConfig("Hither", "1")
	cfg.OpenAPIPath = "/api/openapi"
	cfg.DocsPath = "" // huma's page of documentation would load scripts from another site.
	cfg.SchemasPath, cfg.CreateHooks = "", nil
	cfg.Info.Description = "Amounts are in bytes, and rates in bytes a second."
	cfg.Components.SecuritySchemes = map[string]*huma.SecurityScheme{
		"token": {Type: "http", Scheme: "bearer", Description: "The file daemon/token in the state folder"},
	}
	cfg.Security = []map[string][]string{{"token": {}}}
	api := humago.New(mux, cfg)

	registerDaemonRoutes(api, d)
	registerTorrentRoutes(api, d)
	registerFileRoutes(api, d, g)
	registerEvents(api, d)
	registerStream(api, mux, d)
	registerOrigins(api, mux, origins)
}

func registerDaemonRoutes(api huma.API, d *daemon.Daemon) {
	register(api, operation("get-summary", http.MethodGet, "/summary", "Describe the whole daemon"),
		func(context.Context, *struct{}) (*body[model.Summary], error) { return answer(d.Summary(), nil) })

	register(api, operation("change-settings", http.MethodPatch, "/settings", "Change limits and prices"),
		func(_ context.Context, in *body[model.Settings]) (*body[model.Settings], error) {
			return answer(d.ChangeSettings(in.Body))
		})

	register(api, operation("search", http.MethodGet, "/search", "Find published content by the words of its name, its tags and its type"),
		func(ctx context.Context, in *searchRequest) (*body[[]agent.Match], error) {
			return answer(d.Search(ctx, in.Words))
		})

	register(api, operation("get-cluster", http.MethodGet, "/cluster", "Describe the daemon's place in the clusters"),
		func(context.Context, *struct{}) (*body[model.Cluster], error) { return answer(d.Cluster(), nil) })

	register(api, operation("get-fleet", http.MethodGet, "/fleet", "List the live members of the daemon's fleet"),
		func(context.Context, *struct{}) (*body[model.Fleet], error) { return answer(d.Fleet(), nil) })

	register(api, operation("list-pulls", http.MethodGet, "/pulls", "List the pulls that are under way, and then the last that have ended"),
		func(_ context.Context, in *PageParams) (*listAnswer[model.Pull], error) {
			list, total := d.Pulls(daemon.Page(*in))
			return &listAnswer[model.Pull]{total, list}, nil
		})

	// This is a POST because it contacts other hosts, although it creates nothing.
	register(api, operation("examine", http.MethodPost, "/checkup", "Find the daemon's place, whether its port is reachable, which peers answer, and what to change"),
		func(ctx context.Context, in *body[model.Examine]) (*body[diagnosis.Report], error) {
			return answer(d.Examine(ctx, in.Body))
		})
}

func registerTorrentRoutes(api huma.API, d *daemon.Daemon) {
	register(api, operation("list-torrents", http.MethodGet, "/torrents", "List torrents, in the order of the queue"),
		func(_ context.Context, in *listRequest) (*listAnswer[model.Torrent], error) {
			list, total := d.List(daemon.Filter{Text: in.Text, State: in.State}, daemon.Page(in.PageParams))
			return &listAnswer[model.Torrent]{total, list}, nil
		})

	add := operation("add-torrent", http.MethodPost, "/torrents", "Add a torrent; one that is there already takes the new sources and options, and gives status 200")
	add.MaxBodyBytes, add.BodyReadTimeout, add.DefaultStatus = maxAddSize, addReadTimeout, http.StatusCreated
	register(api, add, func(ctx context.Context, in *body[model.Add]) (*addAnswer, error) {
		torrent, isNew, err := d.Add(ctx, in.Body)
		if isNew {
			return &addAnswer{http.StatusCreated, torrent}, err
		}
		return &addAnswer{http.StatusOK, torrent}, err
	})

	register(api, operation("get-torrent", http.MethodGet, "/torrents/{infohash}", "Describe a torrent, with its pieces and peers"),
		func(_ context.Context, in *TorrentParam) (*body[model.Detail], error) {
			return answer(d.Detail(in.InfoHash))
		})

	register(api, operation("change-torrent", http.MethodPatch, "/torrents/{infohash}", "Pause, resume, move or limit a torrent"),
		func(_ context.Context, in *changeRequest[model.Change]) (*body[model.Torrent], error) {
			return answer(d.Change(in.InfoHash, in.Body))
		})

	register(api, operation("remove-torrent", http.MethodDelete, "/torrents/{infohash}", "Remove a torrent"),
		func(ctx context.Context, in *removeRequest) (*body[model.Removed], error) {
			return answer(d.Remove(ctx, in.InfoHash, in.DeleteData))
		})
}

func registerFileRoutes(api huma.API, d *daemon.Daemon, g guard) {
	register(api, operation("list-files", http.MethodGet, "/torrents/{infohash}/files", "List a torrent's files"),
		func(_ context.Context, in *filesRequest) (*listAnswer[model.File], error) {
			list, err := d.Files(in.InfoHash, daemon.Page(in.PageParams))
			for i, f := range list.Files {
				list.Files[i].URL = g.withKey(streamPath(list.InfoHash, f.Index))
			}
			return &listAnswer[model.File]{list.Total, list.Files}, err
		})

	register(api, operation("change-files", http.MethodPatch, "/torrents/{infohash}/files", "Select files, or give them a priority"),
		func(ctx context.Context, in *changeRequest[model.FileChange]) (*body[model.Torrent], error) {
			return answer(d.ChangeFiles(ctx, in.InfoHash, in.Body))
		})
}
