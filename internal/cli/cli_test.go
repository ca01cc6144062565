package cli

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"hither/internal/agent"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"hither": func() { os.Exit(Main()) }})
}

// TestScripts runs the transcripts in testdata. $URL serves the work folder.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			server := httptest.NewServer(http.FileServer(http.Dir(env.WorkDir)))
			env.Defer(server.Close)
			env.Setenv("URL", server.URL)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"fails": fails},
	})
}

// fails is the script command "fails STATUS ARG...". It runs hither, which must
// exit with that status, one line on standard error and no other output.
func fails(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec("hither", args[1:]...)
	if err == nil || err.Error() != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
	if n := strings.Count(ts.ReadFile("stderr"), "\n"); n != 1 || ts.ReadFile("stdout") != "" {
		ts.Fatalf("want one line on standard error alone, got %d", n)
	}
}

func TestInterruptedCommandFails(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var stderr strings.Builder
	args := []string{"create", "testdata", "--config", os.DevNull, "--out", t.TempDir() + "/t"}
	if status := run(ctx, args, &output{stdout: io.Discard, stderr: &stderr}); status != exitFailed || stderr.String() != "hither: interrupted\n" {
		t.Errorf("got status %d and %q", status, stderr.String())
	}
}

func TestEndlessDownloadIsCutOff(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for chunk := make([]byte, 1<<20); ; {
			if _, err := w.Write(chunk); err != nil {
				return
			}
		}
	}))
	defer server.Close()
	if _, err := agent.ReadSource(t.Context(), server.URL); err == nil || !strings.Contains(err.Error(), "limit of 64 MiB") {
		t.Errorf("got %v", err)
	}
}
