package daemon

import (
	"fmt"
	"net/http"

	"github.com/danielgtaylor/huma/v2"
)

var (
	errNoTorrent  = huma.Error404NotFound("the daemon has no such torrent; hither list shows those it has")
	errNoMetadata = conflict("the torrent's metadata has not come yet")
)

func refuse(err error) error { return huma.Error422UnprocessableEntity(err.Error()) }

func conflict(format string, args ...any) error {
	return huma.NewError(http.StatusConflict, fmt.Sprintf(format, args...))
}
