package native

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/sse"

	"hither/internal/daemon"
	"hither/internal/daemon/model"
)

// registerEvents adds the route for server-sent events. huma names each event after its type.
func registerEvents(api huma.API, d *daemon.Daemon) {
	op := operation("follow-events", http.MethodGet, "/events", "Follow a summary each second, and each torrent and pull as its state changes")
	typeByName := map[string]any{"summary": model.Summary{}, "torrent": model.Torrent{}, "removed": model.Removed{}, "pull": model.Pull{}}
	sse.Register(api, op, typeByName, func(ctx context.Context, _ *struct{}, send sse.Sender) {
		events, cancel := d.Subscribe()
		defer cancel()
		for err := send.Data(d.Summary()); err == nil; {
			select {
			case <-ctx.Done():
				return
			case e, open := <-events:
				if !open {
					return
				}
				err = sendEvent(send, e)
			}
		}
	})
}

func sendEvent(send sse.Sender, e daemon.Event) error {
	switch {
	case e.Summary != nil:
		return send.Data(*e.Summary)
	case e.Torrent != nil:
		return send.Data(*e.Torrent)
	case e.Pull != nil:
		return send.Data(*e.Pull)
	}
	return send.Data(*e.Removed)
}
