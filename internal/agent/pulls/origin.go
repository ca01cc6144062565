package pulls

import (
	"context"
	"net/netip"
	"sync"

	"hither/internal/core/origins"
	"hither/internal/origin"
)

// A latestOrigin calls the origin as the transfer's latest reader would, since that reader's
// credentials are the last to expire. It is not called before there has been a reader.
type latestOrigin struct {
	// refused is told of an answer that asking again will not change.
	refused func(error)

	mu      sync.Mutex
	current origin.Origin
}

func (o *latestOrigin) set(latest origin.Origin) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.current = latest
}

func (o *latestOrigin) get() origin.Origin {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.current
}

func (o *latestOrigin) Get(ctx context.Context, r origin.Range) (origin.Answer, error) {
	answer, err := o.get().Get(ctx, r)
	if err != nil {
		if fault := origin.Explain(err).Fault; fault == origins.BadFile || fault == origins.Forbidden {
			o.refused(err)
		}
	}
	return answer, err
}

func (o *latestOrigin) Addr() netip.Addr            { return o.get().Addr() }
func (o *latestOrigin) Avoid(server netip.AddrPort) { o.get().Avoid(server) }
func (o *latestOrigin) CloseIdle()                  { o.get().CloseIdle() }
