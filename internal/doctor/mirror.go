package doctor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"hither/internal/core/diagnosis"
	"hither/internal/engine"
	web "hither/internal/origin/http"
	"hither/internal/origin/oci"
	"hither/internal/runtimes"
)

// A MirrorExam follows the path from the container runtimes' configuration to a mirror, and on to an origin.
type MirrorExam struct {
	Runtimes []runtimes.Runtime
	// Mirror is ADDR:PORT. If it is set, it is examined beside those that the runtimes name.
	Mirror string
	// Usual is the mirror for a test pull, if no other is named.
	Usual string
	// Sample is what to pull as a test. It may be nil.
	Sample *Sample
	// Patience is how long a mirror may take to answer.
	Patience time.Duration
}

// Facts reads the runtimes' files, and calls the mirrors. If nothing names a mirror, it calls no one.
func (e MirrorExam) Facts(ctx context.Context) (f diagnosis.MirrorFacts) {
	var addresses []string
	if e.Mirror != "" {
		addresses = []string{e.Mirror}
	}
	for _, runtime := range e.Runtimes {
		if state := e.examine(runtime); state.Mirrors != nil || state.Faults != nil {
			f.Runtimes = append(f.Runtimes, state)
			addresses = appendNew(addresses, state.Mirrors...)
		}
	}
	if addresses == nil && e.Sample != nil {
		addresses = []string{e.Usual}
	}
	anyClient := web.NewClient(web.ClientConfig{UserAgent: engine.ClientName})
	defer anyClient.CloseIdleConnections()
	for _, address := range addresses {
		client, state := anyClient.With(&url.URL{Scheme: "http", Host: address}), diagnosis.MirrorState{Address: address}
		if err := e.checkMirror(ctx, client, address); err != nil {
			state.Error = err.Error()
		} else if e.Sample != nil && f.Pull == nil {
			f.Pull = e.Sample.pull(ctx, client, address)
		}
		f.Mirrors = append(f.Mirrors, state)
	}
	return f
}

func appendNew(list []string, more ...string) []string {
	for _, s := range more {
		if !slices.Contains(list, s) {
			list = append(list, s)
		}
	}
	return list
}

func (e MirrorExam) examine(runtime runtimes.Runtime) diagnosis.RuntimeState {
	state := diagnosis.RuntimeState{Name: runtime.Name()}
	routes, err := runtime.Routes()
	var fault *runtimes.Fault
	switch {
	case errors.Is(err, fs.ErrPermission):
		return state // Only root may read the folder on some hosts, whether or not they use the mirror.
	case err != nil:
		fault = &runtimes.Fault{What: err.Error(), Fix: "then run hither mirror setup " + runtime.Name() + " again", Certain: true}
	case routes != nil:
		fault = runtime.CheckConfig()
	}
	if fault != nil {
		finding := diagnosis.Finding{Severity: diagnosis.Advice, Code: "runtime-config", What: fault.What, Fix: fault.Fix}
		if fault.Certain {
			finding.Severity = diagnosis.Problem
		}
		state.Faults = append(state.Faults, finding)
	}
	for _, route := range routes {
		state.Registries, state.Mirrors = append(state.Registries, route.Registry), appendNew(state.Mirrors, route.Mirror)
	}
	if e.Sample != nil && e.Sample.image.Host != "" && routes != nil && !runtime.Covers(routes, e.Sample.image.Host) {
		state.Skips = e.Sample.image.Host
	}
	return state
}

// checkMirror asks for the daemon's health, and then as a runtime would begin.
func (e MirrorExam) checkMirror(ctx context.Context, client *web.Client, address string) error {
	ctx, cancel := context.WithTimeoutCause(ctx, e.Patience, fmt.Errorf("no answer within %v", e.Patience))
	defer cancel()
	for _, path := range []string{"/healthz", "/v2/"} {
		if _, err := getStart(ctx, client, "http://"+address+path); err != nil {
			return errors.New(describe(err))
		}
	}
	return nil
}

// getStart reads up to sampleSize bytes of a URL, and returns how many there were.
func getStart(ctx context.Context, client *web.Client, target string) (int64, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return 0, errors.New("it is not a URL")
	}
	req.Header.Set("Range", fmt.Sprintf("bytes=0-%d", sampleSize-1))
	reply, err := client.Do(req)
	if err != nil {
		return 0, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK && reply.StatusCode != http.StatusPartialContent {
		return 0, web.ReadRefusal(reply)
	}
	return io.Copy(io.Discard, io.LimitReader(reply.Body, sampleSize))
}

// describe returns an error's message, or for a refusal, the reason in its body.
func describe(err error) string {
	refusal, ok := errors.AsType[*web.Refusal](err)
	if !ok {
		return err.Error()
	}
	reason, ours := strings.CutPrefix(strings.TrimSpace(string(refusal.Body)), "hither: ")
	if given := oci.ErrorsIn(refusal.Body); given != nil {
		reason, ours = strings.TrimPrefix(given[0].Message, "hither: "), true
	}
	if !ours {
		return fmt.Sprintf("the answer is HTTP %d %s", refusal.Status, http.StatusText(refusal.Status))
	}
	return fmt.Sprintf("%.300s", reason)
}
