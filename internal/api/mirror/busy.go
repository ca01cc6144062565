package mirror

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"hither/internal/content"
	"hither/internal/origin"
)

const (
	// maxBusyBlobs is far more blobs than clients wait for at once. One that is forgotten only has its client wait longer.
	maxBusyBlobs = 1024
	// busyMemory is how long a wait counts after its end, since the next request may come that much later.
	busyMemory = time.Minute
)

// busyBlobs knows the blobs whose origins have asked us to wait. It goes by blob and not by request,
// because a client that tries again joins a transfer which is already waiting, and so causes no request.
type busyBlobs struct {
	waits *lru.Cache[content.ID, busyWait]
}

type busyWait struct {
	answer origin.Error
	until  time.Time
}

func newBusyBlobs() busyBlobs {
	waits, _ := lru.New[content.ID, busyWait](maxBusyBlobs) // It fails only for a size below 1.
	return busyBlobs{waits}
}

// watch returns the object with an origin whose answers are noted.
func (b busyBlobs) watch(object origin.Object) origin.Object {
	id := object.Blob.ID
	object.Origin = origin.Watch(object.Origin, func(busy *origin.Error) {
		if busy == nil {
			b.waits.Remove(id)
			return
		}
		b.waits.Add(id, busyWait{*busy, time.Now().Add(busy.RetryAfter)})
	})
	return object
}

// latest returns the origin's latest answer for a blob, with what is left of its wait, or nil if it is not busy.
func (b busyBlobs) latest(id content.ID) *origin.Error {
	wait, found := b.waits.Peek(id)
	if !found || time.Since(wait.until) > busyMemory {
		return nil
	}
	wait.answer.RetryAfter = max(time.Until(wait.until), 0)
	return &wait.answer
}
