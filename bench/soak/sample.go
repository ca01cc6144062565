package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// sampleEvery is the mean pause between samples. The pauses are random, so that the samples do
// not fall in step with the churn.
const sampleEvery = time.Second

// A gauge is a metric that must stay flat.
type gauge struct {
	name   string
	metric string
	// The metric is divided by this.
	unit float64
	// The gauge may grow by this many units.
	slack float64
}

var gauges = [...]gauge{
	{"heap MiB", "go_memstats_heap_alloc_bytes", 1 << 20, 0.25},
	{"resident MiB", "process_resident_memory_bytes", 1 << 20, 1},
	{"goroutines", "go_goroutines", 1, 5},
	{"descriptors", "process_open_fds", 1, 5},
}

// A sample has the value of each gauge.
type sample [len(gauges)]float64

// watch samples the server until the soak ends.
func (s *server) watch(ctx context.Context, until time.Time) error {
	for ; time.Now().Before(until); time.Sleep(rand.N(2 * sampleEvery)) {
		text, err := s.metrics(ctx)
		var next sample
		if err == nil {
			next, err = parseSample(text)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		s.samples = append(s.samples, next)
	}
	return nil
}

func (s *server) metrics(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.api.Base+"/metrics", nil)
	if err != nil {
		return "", err
	}
	request.Header.Set("Authorization", "Bearer "+s.api.Token)
	// A compressor would be a large part of the heap.
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return string(text), err
}

func parseSample(metrics string) (s sample, err error) {
	for i, g := range gauges {
		_, rest, _ := strings.Cut(metrics, "\n"+g.metric+" ")
		value, _, _ := strings.Cut(rest, "\n")
		s[i], err = strconv.ParseFloat(value, 64)
		if err != nil {
			return s, fmt.Errorf("its metrics have no %s", g.metric)
		}
		s[i] /= g.unit
	}
	return s, nil
}
