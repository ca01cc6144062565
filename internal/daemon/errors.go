package daemon

import "fmt"

// An Error says why the daemon refuses a request. Any other error that a request returns is the
// daemon's own failure, such as a full disk.
type Error struct {
	Kind    ErrorKind
	Message string
}

func (e *Error) Error() string { return e.Message }

// An ErrorKind tells an API how to report an [Error].
type ErrorKind uint8

const (
	// Invalid means that the request itself is wrong.
	Invalid ErrorKind = iota
	// NotFound means that the daemon does not have the torrent or the file.
	NotFound
	// Conflict means that the request cannot be carried out in the torrent's present state.
	Conflict
)

var (
	errNoTorrent  = &Error{NotFound, "the daemon has no such torrent; hither list shows those it has"}
	errNoFile     = &Error{NotFound, "the torrent has no file with that index"}
	errNoMetadata = &Error{Conflict, "the torrent's metadata has not come yet"}
)

func invalid(err error) error { return &Error{Invalid, err.Error()} }

func invalidf(format string, args ...any) error { return &Error{Invalid, fmt.Sprintf(format, args...)} }

func conflict(err error) error { return &Error{Conflict, err.Error()} }

func conflictf(format string, args ...any) error {
	return &Error{Conflict, fmt.Sprintf(format, args...)}
}
