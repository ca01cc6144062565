package announcer

import (
	"fmt"
	"slices"
	"strings"

	"hither/internal/base/text"
)

const (
	// maxWarning bounds the characters of a warning that are shown.
	maxWarning = 300
	// maxWarningsKept is how many of a tracker's latest warnings are not logged again.
	maxWarningsKept = 8
)

// noteWarning returns a tracker's warning as it may be shown, and logs it if it is new.
func (a *Announcer) noteWarning(t *tracker, raw string) string {
	warning := text.Printable(fmt.Sprintf("%.*s", maxWarning, t.secrets.hide(strings.TrimSpace(raw))))
	if warning == "" || slices.Contains(t.warnings, warning) {
		return warning
	}
	t.warnings = append(t.warnings[max(0, len(t.warnings)+1-maxWarningsKept):], warning)
	if a.cfg.Log != nil {
		a.cfg.Log.Warn(fmt.Sprintf("tracker %s warns: %s", t.status.Tracker, warning), "infohash", a.cfg.InfoHash.String())
	}
	return warning
}
