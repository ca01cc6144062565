package cluster

// A batch is a group of requests that are waited for together. It does not wait for their second tries,
// since one peer that has left would hold up all the rest.
type batch struct {
	rpc     *rpc
	pending int
	done    func()
}

// newBatch returns a batch that calls done once the caller has called release, and every
// request has been answered or is late.
func newBatch(r *rpc, done func()) *batch { return &batch{r, 1, done} }

// ask calls then with the answer, or with nil if the first try gets none in time.
func (b *batch) ask(request Packet, then func(*answer)) {
	b.pending++
	q := &query{Packet: request}
	q.onLate = func() {
		then(nil)
		b.release()
	}
	q.onDone = func(a *answer) {
		if len(q.tries) == 1 {
			then(a)
			b.release()
		}
	}
	b.rpc.ask(q)
}

// release ends the wait for one request. The creator of the batch calls it once more, after its last ask.
func (b *batch) release() {
	b.pending--
	if b.pending == 0 {
		b.done()
	}
}
