package fleet

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/fleet/link"
	"hither/internal/transport"
)

const (
	// Until it has joined, a host tries again after a tenth of the time since it began to, within
	// these bounds. So hosts that start together meet soon after the last has started.
	minJoinPause, maxJoinPause = 100 * time.Millisecond, 5 * time.Second
	// healEvery is how often a host that has joined looks for addresses that are no members. They
	// may be on the other side of a partition.
	healEvery = 30 * time.Second
	// joinAtOnce is how many addresses are called in one round. A name may have thousands, and some may be dead.
	joinAtOnce = 6
	// warnAfter keeps quiet about a join address whose host is only a little later to start.
	warnAfter      = 5 * time.Second
	resolveTimeout = 5 * time.Second
)

// CheckJoin returns why a value is no join address, or nil.
func CheckJoin(hostPort string) error {
	host, port, err := net.SplitHostPort(hostPort)
	number, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil || host == "" || number == 0 {
		return errors.New("it must be HOST:PORT, as in a member's --listen, such as 10.0.1.5:6881")
	}
	return nil
}

// Resolve returns those addresses of a join address that the dialer can use.
func Resolve(ctx context.Context, d transport.Dialer, hostPort string) ([]netip.AddrPort, error) {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	addrs, err := d.Resolve(ctx, "ip", hostPort)
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		return nil, fmt.Errorf("cannot look the name up: %s", dns.Err)
	}
	if err != nil {
		return nil, err
	}
	addrs = slices.DeleteFunc(addrs, func(a netip.AddrPort) bool { return !d.SupportsFamily(a.Addr()) })
	if len(addrs) == 0 {
		return nil, errors.New("it has no address with the version of IP of --listen")
	}
	return addrs, nil
}

// A joiner calls the join addresses that are no members yet.
type joiner struct {
	names    []string
	dialer   transport.Dialer
	links    *link.Pool
	members  *membership
	problems *problems
	log      *slog.Logger
	// tried is called whenever a member's list has arrived, or all calls of a round have ended.
	tried func()

	syncing sync.Mutex // One list from one member usually makes the others' needless.
	warned  bool
	refused bool // The warning was about a key.
}

func (j *joiner) run(ctx context.Context) {
	if len(j.names) == 0 {
		return
	}
	for began := time.Now(); ; {
		err := j.round(ctx)
		if ctx.Err() != nil {
			return
		}
		j.tried()
		j.report(err, time.Since(began))
		if err != nil || j.members.size() == 1 {
			sleep.For(ctx, min(max(time.Since(began)/10, minJoinPause), maxJoinPause))
			continue
		}
		for waited := time.Duration(0); waited < healEvery && j.members.size() > 1 && sleep.For(ctx, time.Second); {
			waited += time.Second
		}
		began = time.Now()
	}
}

// round returns an error if a join address failed, and none is another live member.
func (j *joiner) round(ctx context.Context) error {
	var strangers []netip.AddrPort
	var failures []error
	joined, self := false, j.members.self()
	for _, name := range j.names {
		addrs, err := Resolve(ctx, j.dialer, name)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", name, err))
		}
		for _, addr := range addrs {
			member, known := j.members.at(addr)
			joined = joined || known && member.ID != self.ID
			if !known && !slices.Contains(strangers, addr) {
				strangers = append(strangers, addr)
			}
		}
	}
	rand.Shuffle(len(strangers), func(a, b int) { strangers[a], strangers[b] = strangers[b], strangers[a] })
	outcomes := make([]error, min(len(strangers), joinAtOnce))
	var calls sync.WaitGroup
	for i := range outcomes {
		calls.Go(func() {
			outcomes[i] = j.join(ctx, strangers[i])
			if outcomes[i] == nil { // The other addresses may be dead, and take seconds to fail.
				j.tried()
			}
		})
	}
	calls.Wait()
	for i, err := range outcomes {
		joined = joined || err == nil
		if err != nil && !errors.Is(err, link.ErrSelf) {
			failures = append(failures, fmt.Errorf("%s: %w", strangers[i], err))
		}
	}
	if joined || len(failures) == 0 {
		return nil
	}
	return failures[max(slices.IndexFunc(failures, link.IsAboutKey), 0)]
}

func (j *joiner) join(ctx context.Context, addr netip.AddrPort) error {
	l, err := j.links.Dial(ctx, addr)
	if err != nil {
		return err
	}
	j.syncing.Lock()
	defer j.syncing.Unlock()
	linked := l.Member()
	known, _ := j.members.at(linked.Addr)
	switch known.ID {
	case linked.ID:
		return nil
	case j.members.self().ID:
		return fmt.Errorf("it listens at %s, as this host does; give each a --listen address that the other can reach", linked.Addr)
	}
	return j.members.sync(linked.Addr)
}

// report warns once of a failure that lasts, and at once of a wrong key.
func (j *joiner) report(err error, trying time.Duration) {
	j.problems.setJoinError(err)
	switch {
	case err == nil:
		j.warned, j.refused = false, false
	case link.IsAboutKey(err) && !j.refused, trying >= warnAfter && !j.warned:
		j.warned, j.refused = true, link.IsAboutKey(err)
		j.log.Warn("cannot join the fleet, and will keep trying", "cause", err)
	}
}
