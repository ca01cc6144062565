package serve

import (
	"testing"
	"time"
)

func TestWhichConnectionMakesRoom(t *testing.T) {
	type conn struct {
		activity activity
		quiet    time.Duration
	}
	const none, fresh, long = -1, minQuiet / 2, time.Second
	for name, c := range map[string]struct {
		conns []conn // The longest quiet comes first.
		want  int
	}{
		"the longest idle":                    {[]conn{{transferring, time.Hour}, {idle, 2 * long}, {idle, long}, {idle, 0}}, 1},
		"no newcomer before it has spoken":    {[]conn{{idle, fresh}, {idle, fresh}, {idle, 0}, {idle, 0}}, none},
		"no stream for a burst of newcomers":  {[]conn{{transferring, long}, {working, long}, {transferring, long}, {idle, 0}}, none},
		"the quietest when streams fill it":   {[]conn{{working, 3 * long}, {transferring, 2 * long}, {transferring, long}, {transferring, 0}}, 1},
		"no transfer that moves, and no work": {[]conn{{working, long}, {working, long}, {transferring, fresh}, {transferring, 0}}, none},
		"work that never ends":                {[]conn{{working, minWork}, {working, long}, {working, long}, {working, 0}}, 0},
	} {
		now, p := time.Unix(1e6, 0), newPool[int](len(c.conns))
		for i, conn := range c.conns {
			p.add(now.Add(-2*time.Hour), i, 0)
			p.set(now.Add(-conn.quiet), i, conn.activity)
		}
		got, found := p.nextToClose(now)
		if !found {
			got = none
		}
		if got != c.want || !p.full() {
			t.Errorf("%s: connection %d is closed, want %d; full is %v", name, got, c.want, p.full())
		}
	}
}

func TestAConnectionThatWasSilentInTheBacklogMakesRoomAtOnce(t *testing.T) {
	now, p := time.Unix(1e6, 0), newPool[string](2)
	p.add(now, "prompt", minQuiet/2)
	p.add(now, "silent", minQuiet)
	if got, found := p.nextToClose(now); !found || got != "silent" {
		t.Errorf("got %q, %v", got, found)
	}
	p.remove("silent")
	if got, found := p.nextToClose(now); found {
		t.Errorf("%q is closed before it has had time to speak", got)
	}
}
