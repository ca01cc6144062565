package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

const samplePackage = "hither/.ci/testreport/testdata/sample"

// runSample returns what the real go test -json prints for TestPasses and one more test of the sample.
func runSample(t *testing.T, test string) []byte {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", "test", "-json", "-vet=off", "-run", "^(TestPasses|"+test+")$", "./testdata/sample").Output()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		t.Fatal(err)
	}
	return out
}

func entry(pkg, more string) []byte {
	return fmt.Appendf(nil, "[[skip]]\npackages = [%q]\nwhy = 'It is a test.'\n%s\n", pkg, more)
}

func TestOnlyListedSkipsPass(t *testing.T) {
	events := runSample(t, "TestSubtestSkips")
	const refused = "TestSubtestSkips/inner was skipped"
	for name, c := range map[string]struct {
		list  []byte
		lacks []string
		want  string
	}{
		"listed":                {entry(samplePackage, "message = 'a printer'"), nil, "<nil>"},
		"listed with its test":  {entry(samplePackage, "message = 'a printer'\ntest = 'TestSubtestSkips'"), nil, "<nil>"},
		"the machine lacks it":  {entry(samplePackage, "message = 'a printer'\nlacking = 'printer'"), []string{"printer"}, "<nil>"},
		"the machine has it":    {entry(samplePackage, "message = 'a printer'\nlacking = 'printer'"), []string{"ipv6"}, refused},
		"an empty list":         {nil, nil, refused},
		"another package":       {entry("hither/e2e", "message = 'a printer'"), nil, refused},
		"another test":          {entry(samplePackage, "message = 'a printer'\ntest = 'TestPasses'"), nil, refused},
		"an earlier log line":   {entry(samplePackage, "message = 'a scanner'"), nil, refused},
		"no message":            {entry(samplePackage, ""), nil, "needs packages, a message and a why"},
		"a misspelt key":        {entry(samplePackage, "message = 'a printer'\nlackin = 'printer'"), nil, "cannot read the list"},
		"a package that's gone": {append(entry(samplePackage, "message = 'a printer'"), entry("hither/gone", "message = 'x'")...), nil, "names hither/gone"},
	} {
		var out strings.Builder
		if err := report(&out, bytes.NewReader(events), c.list, c.lacks, true); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s: got %v, want %s", name, err, c.want)
		}
	}
}

func TestOnlyFailuresShowTheirOutput(t *testing.T) {
	for test, want := range map[string]string{"TestFails": "the answer is wrong", "TestPanicsElsewhere": "panic: the goroutine broke"} {
		var out strings.Builder
		err := report(&out, bytes.NewReader(runSample(t, test)), nil, nil, false)
		if !strings.Contains(fmt.Sprint(err), "FAIL "+samplePackage+" "+test) {
			t.Errorf("%s gave the error %v", test, err)
		}
		if got := out.String(); !strings.Contains(got, want) || strings.Contains(got, "all is well") || !strings.HasSuffix(got, "1 passed, 1 failed, 0 skipped\n") {
			t.Errorf("%s printed:\n%s", test, got)
		}
	}
}

func TestARunWithoutTestsFails(t *testing.T) {
	if err := report(t.Output(), strings.NewReader(""), nil, nil, false); err == nil {
		t.Error("empty input passed")
	}
}

func TestTheRealListParses(t *testing.T) {
	text, err := os.ReadFile("../allowed-skips")
	if err != nil {
		t.Fatal(err)
	}
	if list, err := parseAllowedSkips(text); err != nil || len(list) == 0 {
		t.Errorf("read %d entries: %v", len(list), err)
	}
}
