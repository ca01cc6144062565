package cluster

import (
	"slices"
	"time"

	"hither/internal/core/keyword"
)

// A Popularity says how popular a query is. Of all the hosts that have sent a peer some query, it is the
// share that have sent this one, in 255ths. Those who ask for content come to hold it, so this
// is also about the share of peers that hold it.
type Popularity uint8

const (
	// popular is the rating from which a query counts as popular. At that rating, a search takes about as
	// many requests to find enough holders in the distance clusters as in the trend clusters.
	popular Popularity = 255 / 4
	// minAskers keeps one host from making anything popular.
	minAskers = 2
	// A peer remembers the last maxTopics topics of each of its last maxAskers askers, for
	// demandLifetime.
	maxAskers, maxTopics = 64, 32
	demandLifetime       = 24 * time.Hour
)

// A topic is a hash of the words of a query, which does not depend on their order.
type topic uint64

func topicOf(words keyword.Words) (t topic) {
	for _, word := range words {
		t += topic(elementOf(word))
	}
	return t
}

type asker struct {
	host   host
	heard  time.Duration
	topics []topic // The latest comes last.
}

// demand holds the requests that a peer has counted, with the latest asker last. However often a host
// asks, it counts once.
type demand []asker

func (d *demand) count(now time.Duration, t topic, from host) {
	a := asker{host: from}
	if i := slices.IndexFunc(*d, func(a asker) bool { return a.host == from }); i >= 0 {
		a = (*d)[i]
		*d = slices.Delete(*d, i, i+1)
	}
	a.heard, a.topics = now, appendLatest(slices.DeleteFunc(a.topics, func(old topic) bool { return old == t }), t, maxTopics)
	*d = appendLatest(*d, a, maxAskers)
}

func appendLatest[T any](list []T, latest T, limit int) []T {
	return append(slices.Delete(list, 0, max(len(list)+1-limit, 0)), latest)
}

// rate returns the rating of a topic. It leaves out the host that is asking for the rating.
func (d *demand) rate(now time.Duration, t topic, except host) Popularity {
	all, asked := 0, 0
	for _, a := range *d {
		if a.host != except && now-a.heard < demandLifetime {
			all++
			if slices.Contains(a.topics, t) {
				asked++
			}
		}
	}
	if asked < minAskers {
		return 0
	}
	return Popularity(255 * asked / all)
}

// lowerMedian combines ratings. A lying minority cannot move it beyond the range of the honest ones.
func lowerMedian(ratings []Popularity) Popularity {
	slices.Sort(ratings)
	return ratings[(len(ratings)-1)/2]
}
