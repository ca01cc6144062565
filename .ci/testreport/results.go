package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// An outcome is how a test or a package ended, in the words of go test -json.
type outcome string

const (
	passed  outcome = "pass"
	failed  outcome = "fail"
	skipped outcome = "skip"
)

// An id names a test or a subtest. If test is empty, it names the package as a whole.
type id struct{ pkg, test string }

func (i id) String() string { return strings.TrimSpace(i.pkg + " " + i.test) }

// A result is what became of one test or package.
type result struct {
	id
	outcome outcome
	seconds float64
	output  strings.Builder
}

// logPrefix is what package testing puts in front of each message that a test logs.
var logPrefix = regexp.MustCompile(`(?m)^\s*\S+\.go:\d+: `)

// skipMessage returns the first line of the last message that the test logged. For a skipped
// test, that is the argument of t.Skip.
func (r *result) skipMessage() string {
	messages := logPrefix.Split(r.output.String(), -1)
	if len(messages) == 1 {
		return ""
	}
	line, _, _ := strings.Cut(messages[len(messages)-1], "\n")
	return line
}

// An event is a line of go test -json. The events of a build have an ImportPath and no Package.
type event struct {
	Action, Package, ImportPath, Test, Output string
	Elapsed                                   float64
}

// readResults returns the results in the order in which they started. A test that never ended,
// because of a panic or a timeout, counts as failed.
func readResults(r io.Reader) ([]*result, error) {
	var results []*result
	byID := map[id]*result{}
	for events := json.NewDecoder(r); ; {
		var e event
		if err := events.Decode(&e); errors.Is(err, io.EOF) {
			return results, nil
		} else if err != nil {
			return nil, fmt.Errorf("cannot read the output of go test -json: %w", err)
		}
		key := id{cmp.Or(e.Package, e.ImportPath), e.Test}
		current := byID[key]
		if current == nil {
			current = &result{id: key, outcome: failed}
			byID[key], results = current, append(results, current)
		}
		current.output.WriteString(e.Output)
		switch action := outcome(e.Action); action {
		case passed, failed, skipped:
			current.outcome, current.seconds = action, e.Elapsed
		}
	}
}
