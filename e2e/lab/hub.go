package lab

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"hither/e2e/lab/testhub"
)

// HuggingFaceHub is the package of Hugging Face's Python library and of its command, hf.
var HuggingFaceHub = Package{condaForge + "huggingface_hub", onPath("hf")}

//go:embed hub_client.py
var hubClientScript string

// ServeHub serves a model hub on the host, and its store of large files on another, until stop is called.
func (h Host) ServeHub(store Host) (hub *testhub.Hub, stop func(), err error) {
	hub = testhub.New(store.URL())
	server := &http.Server{Handler: hub, ReadHeaderTimeout: time.Minute}
	stop = func() { server.Close() }
	for _, host := range []Host{h, store} {
		listener, err := host.Listen()
		if err != nil {
			stop()
			return nil, nil, err
		}
		go func() { _ = server.Serve(listener) }() // It fails once it is stopped.
	}
	return hub, stop, nil
}

// HF returns a command of hf that calls endpoint. It must run on a host of a Network.
func HF(home, endpoint string, args ...string) *exec.Cmd {
	return forHub(exec.Command("hf", args...), home, endpoint)
}

func forHub(cmd *exec.Cmd, home, endpoint string) *exec.Cmd {
	cmd = confine(cmd, home)
	cmd.Env = append(cmd.Env, "HF_ENDPOINT="+endpoint, "HF_HUB_DISABLE_TELEMETRY=1", "HF_HUB_DISABLE_UPDATE_CHECK=1", "HF_HUB_DISABLE_PROGRESS_BARS=1")
	return cmd
}

// A HubClient is a Python interpreter that has imported huggingface_hub as hub.
type HubClient struct {
	*Process
	expressions io.Writer
	outcomes    *os.File
}

// An Exception is what a Python expression has raised.
type Exception struct {
	Type    string `json:"exception"`
	Message string `json:"message"`
}

func (e Exception) Error() string { return e.Type + ": " + e.Message }

// StartHubClient starts a client of endpoint on a host of a Network, with its cache in home. The caller must Kill it.
func (h Host) StartHubClient(home, endpoint string) (*HubClient, error) {
	if h.ns == nil {
		return nil, ErrNoNamespaces
	}
	hf, err := exec.LookPath("hf")
	if err != nil {
		return nil, err
	}
	cmd := forHub(exec.Command(filepath.Join(filepath.Dir(hf), "python"), "-I", "-c", hubClientScript), home, endpoint)
	expressions, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	outcomes, theirs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	cmd.ExtraFiles = []*os.File{theirs}
	process, err := h.Start(cmd)
	if err != nil {
		return nil, errors.Join(err, outcomes.Close())
	}
	return &HubClient{process, expressions, outcomes}, nil
}

// Eval returns the value of an expression of one line, as Python's str gives it, or else an [Exception].
func (c *HubClient) Eval(ctx context.Context, expression string) (string, error) {
	defer context.AfterFunc(ctx, c.Kill)()
	if _, err := fmt.Fprintln(c.expressions, expression); err != nil {
		return "", err
	}
	var outcome struct {
		Value string `json:"value"`
		Exception
	}
	if err := json.NewDecoder(c.outcomes).Decode(&outcome); err != nil {
		return "", fmt.Errorf("no outcome of %s: %w", expression, err)
	}
	if outcome.Type != "" {
		return "", outcome.Exception
	}
	return outcome.Value, nil
}
