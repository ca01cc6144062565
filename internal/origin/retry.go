package origin

import (
	"context"
	"errors"

	"hither/internal/base/sleep"
	"hither/internal/core/origins"
)

// A refusal is an origin's answer that can say whether it may pass.
type refusal interface {
	error
	Explain() *Error
}

// Retry returns what ask returns. While the origin is busy or unavailable it asks again, as often
// and with the same pauses as a direct read.
func Retry[T any](ctx context.Context, ask func() (T, error)) (T, error) {
	for attempt := 1; ; attempt++ {
		answer, err := ask()
		failure, _ := errors.AsType[*Error](err)
		if refused, ok := errors.AsType[refusal](err); ok {
			failure = refused.Explain()
		}
		if failure == nil || !failure.mayPass() || attempt == maxAttempts {
			return answer, err
		}
		if !sleep.For(ctx, max(firstPause<<(attempt-1), failure.RetryAfter)) {
			return answer, context.Cause(ctx)
		}
	}
}

// mayPass reports whether the same request may succeed after a pause that is worth making.
func (e *Error) mayPass() bool {
	return (e.Fault == origins.Unavailable || e.Fault == origins.Busy) && e.RetryAfter <= maxRetryAfter
}
