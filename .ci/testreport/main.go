// Testreport reads the output of go test -json from standard input. It prints the output of the
// tests that failed, and fails if any did, or if a test was skipped for a reason that is not on
// the list of allowed skips.
//
//	go test -json ./... | go run ./.ci/testreport --allowed .ci/allowed-skips
package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/pflag"
)

func main() {
	path := pflag.String("allowed", ".ci/allowed-skips", "read the allowed skips from `FILE`")
	lacks := pflag.StringSlice("lacks", nil, "allow the skips of a machine without these `THINGS`")
	complete := pflag.Bool("complete", false, "the input covers every package, so each one on the list must be in it")
	pflag.Parse()
	list, err := os.ReadFile(*path)
	if err == nil {
		err = report(os.Stdout, os.Stdin, list, *lacks, *complete)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// report prints the failures, the packages' results and the totals of a run, and returns an
// error for everything in the run that must fail CI.
func report(w io.Writer, events io.Reader, list []byte, lacks []string, complete bool) error {
	allowed, err := parseAllowedSkips(list)
	if err != nil {
		return err
	}
	results, err := readResults(events)
	if err != nil {
		return err
	}
	var problems []error
	counts := map[outcome]int{}
	for _, r := range results {
		switch {
		case r.outcome == failed:
			fmt.Fprint(w, r.output.String())
			problems = append(problems, fmt.Errorf("FAIL %s", r.id))
		case r.outcome == passed && r.test == "":
			fmt.Fprintf(w, "ok  \t%s\t%.3fs\n", r.pkg, r.seconds)
		case r.outcome == skipped && r.test != "" && !allowed.allows(r.id, r.skipMessage(), lacks):
			problems = append(problems, fmt.Errorf("%s was skipped, which the list of allowed skips does not permit here: %s", r.id, r.skipMessage()))
		}
		if r.test != "" {
			counts[r.outcome]++
		}
	}
	if counts[passed] == 0 {
		problems = append(problems, errors.New("no test passed"))
	}
	if complete {
		problems = append(problems, allowed.checkPackagesExist(results))
	}
	fmt.Fprintf(w, "%d passed, %d failed, %d skipped\n", counts[passed], counts[failed], counts[skipped])
	return errors.Join(problems...)
}
