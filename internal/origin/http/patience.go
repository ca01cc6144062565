package http

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/core/origins"
)

// firstBusyPause is the first of the doubling pauses that are made for a busy server which names none.
const firstBusyPause = 250 * time.Millisecond

// SendPatiently calls send again while the server is busy, after pauses that add up to at most patience.
// A status from 400 on gives a [*Refusal], except for 416, which describes the file.
func SendPatiently(ctx context.Context, patience time.Duration, send func() (*http.Response, error)) (*http.Response, error) {
	for pause := firstBusyPause; ; pause *= 2 {
		reply, err := send()
		if err != nil || reply.StatusCode < http.StatusBadRequest || reply.StatusCode == http.StatusRequestedRangeNotSatisfiable {
			return reply, err
		}
		refusal := ReadRefusal(reply)
		explained := refusal.Explain()
		wait := cmp.Or(explained.RetryAfter, pause)
		patience -= wait
		if explained.Fault != origins.Busy || patience < 0 || !sleep.For(ctx, wait) {
			return nil, refusal
		}
	}
}
