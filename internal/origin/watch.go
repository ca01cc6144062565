package origin

import (
	"context"
	"errors"

	"hither/internal/core/origins"
)

// Watch returns an origin that tells report of each answer in which o's server asks us to wait.
// After a good answer it calls report with nil. Several goroutines may do so at once.
func Watch(o Origin, report func(busy *Error)) Origin { return watched{o, report} }

type watched struct {
	Origin
	report func(*Error)
}

func (w watched) Get(ctx context.Context, r Range) (Answer, error) {
	answer, err := w.Origin.Get(ctx, r)
	if failure, _ := errors.AsType[*Error](err); err == nil || failure != nil && failure.Fault == origins.Busy {
		w.report(failure)
	}
	return answer, err
}
