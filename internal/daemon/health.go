package daemon

import (
	"fmt"
	"net/http"
	"time"
)

// stuckFor is how late the sample of each second must be to show that the daemon is stuck.
const stuckFor = 15 * time.Second

// serveHealth needs no token, so it names no torrent and no path. It takes no lock, so that
// it can tell of one that is never released.
func (d *Daemon) serveHealth(w http.ResponseWriter) {
	switch {
	case time.Since(*d.sampled.Load()) > stuckFor:
		http.Error(w, "the daemon has stopped following its torrents", http.StatusServiceUnavailable)
	case d.db.failing.Load():
		http.Error(w, "the daemon cannot store its state; its log has the cause", http.StatusServiceUnavailable)
	default:
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintln(w, "ok")
	}
}
