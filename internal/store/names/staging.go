package names

import (
	"regexp"
	"strings"

	"hither/internal/content"
)

// WorkingPrefix starts the names of Hither's staging folders and drafts.
const WorkingPrefix = ".hither-"

// stagingPattern matches a staging folder, and the draft of a file that is copied out of one.
var stagingPattern = regexp.MustCompile(`(?i)^\.hither-[0-9a-f]{40}(-[0-9]+)?$`)

// Staging returns the name of the folder that holds some content's unfinished files.
// A Tree never gives such a name to a file of a torrent.
func Staging(id content.ID) string { return WorkingPrefix + id.String() }

func isStaging(name string) bool {
	return strings.HasPrefix(name, ".") && stagingPattern.MatchString(name)
}
