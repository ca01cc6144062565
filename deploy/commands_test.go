package deploy

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"hither/internal/cli"
	"hither/internal/core/place"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// find returns the first group of each match of pattern, in which ^ and $ bound a line.
func find(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile("(?m)"+pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

// A variable is an environment variable.
type variable struct{ Name, Value string }

// accept parses a command line and variables as hither does, and stops before the command
// would run. Hither ignores a variable that it does not know, so accept checks that each one
// sets a flag.
func accept(t *testing.T, args []string, env ...variable) *cobra.Command {
	t.Helper()
	t.Setenv("HITHER_CONFIG", os.DevNull)
	for _, v := range env {
		t.Setenv(v.Name, v.Value)
	}
	root := cli.Tree(io.Discard, io.Discard)
	cmd, _, err := root.Find(args)
	if err != nil || cmd == root {
		t.Fatalf("%q names no command: %v", args, err)
	}
	cmd.RunE = func(*cobra.Command, []string) error { return nil }
	root.SetArgs(args)
	if err := root.Execute(); err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	for _, v := range env {
		name, ours := strings.CutPrefix(v.Name, "HITHER_")
		if ours && !cmd.Flags().Changed(strings.ToLower(strings.ReplaceAll(name, "_", "-"))) {
			t.Errorf("%s sets no flag of %s", v.Name, cmd.CommandPath())
		}
	}
	return cmd
}

// Each unit is tried with the config file as it ships, and with all its examples in force.
func TestUnits(t *testing.T) {
	examples := filepath.Join(t.TempDir(), "config.toml")
	uncommented := regexp.MustCompile(`(?m)^#(\w)`).ReplaceAllString(read(t, "config.toml"), "$1")
	if err := os.WriteFile(examples, []byte(uncommented), 0o666); err != nil {
		t.Fatal(err)
	}
	units, _ := filepath.Glob("systemd/*.service")
	if len(units) == 0 {
		t.Fatal("there are no units")
	}
	for _, path := range units {
		name, unit := filepath.Base(path), read(t, path)
		t.Run(name, func(t *testing.T) {
			starts, users := find(`^ExecStart=/usr/bin/hither (.*)`, unit), find(`^User=(.*)`, unit)
			if len(starts) != 1 || len(users) != 1 {
				t.Fatalf("it runs %q as %q; want one of each", starts, users)
			}
			start := func(config string) *cobra.Command {
				return accept(t, strings.Fields(strings.Replace(starts[0], "/etc/hither/config.toml", config, 1)))
			}
			start("config.toml")
			if !start(examples).Flags().Changed("sites") {
				t.Error("the config file's examples had no effect")
			}
			if !strings.Contains(read(t, "systemd/sysusers.conf"), "\nu "+users[0]+" ") {
				t.Errorf("sysusers.conf does not make %s", users[0])
			}
			if !slices.Contains(find(`^disable (.*)`, read(t, "systemd/disabled.preset")), name) {
				t.Error("no preset disables it")
			}
			if !strings.Contains(read(t, "../release/nfpm.yaml"), name+".d/10-sandbox.conf") {
				t.Error("the packages install it without the sandbox")
			}
		})
	}
}

// imageEnv returns the variables that the Dockerfile sets.
func imageEnv(t *testing.T) (env []variable) {
	t.Helper()
	for _, pair := range find(`^ENV (.*)`, read(t, "Dockerfile")) {
		name, value, _ := strings.Cut(pair, "=")
		env = append(env, variable{name, value})
	}
	return env
}

func TestDockerfile(t *testing.T) {
	dockerfile := read(t, "Dockerfile")
	var args []string
	if err := json.Unmarshal([]byte(strings.Join(find(`^CMD (.*)`, dockerfile), "")), &args); err != nil {
		t.Fatalf("CMD: %v", err)
	}
	accept(t, args, imageEnv(t)...)

	// The official image downloads no newer toolchain.
	has, needs := find(`golang:(\d+\.\d+)`, dockerfile), find(`^go (\d+\.\d+)`, read(t, "../go.mod"))
	if len(has) != 1 || has[0] != needs[0] {
		t.Errorf("it builds with Go %s, and go.mod asks for %s", has, needs)
	}
}

type container struct {
	Name string
	Args []string
	Env  []struct {
		variable  `yaml:",inline"`
		ValueFrom struct {
			FieldRef struct {
				FieldPath string `yaml:"fieldPath"`
			} `yaml:"fieldRef"`
		} `yaml:"valueFrom"`
	}
}

// containers returns the containers of the Kubernetes manifest, by name.
func containers(t *testing.T) map[string]container {
	t.Helper()
	all := map[string]container{}
	for documents := yaml.NewDecoder(strings.NewReader(read(t, "kubernetes.yaml"))); ; {
		var workload struct {
			Spec struct {
				Template struct {
					Spec struct{ Containers []container }
				}
			}
		}
		if err := documents.Decode(&workload); errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		for _, c := range workload.Spec.Template.Spec.Containers {
			all[c.Name] = c
		}
	}
}

// env returns c's variables as the kubelet makes them, in a pod with these topology labels.
func (c container) env(region, zone string) (env []variable) {
	fields := map[string]string{
		"metadata.labels['topology.kubernetes.io/region']": region,
		"metadata.labels['topology.kubernetes.io/zone']":   zone,
	}
	for _, e := range c.Env {
		for _, earlier := range env {
			e.Value = strings.ReplaceAll(e.Value, "$("+earlier.Name+")", earlier.Value)
		}
		env = append(env, variable{e.Name, e.Value + fields[e.ValueFrom.FieldRef.FieldPath]})
	}
	return env
}

func TestManifestStaysOutOfThePublicSwarm(t *testing.T) {
	for name, c := range containers(t) {
		t.Run(name, func(t *testing.T) {
			cmd := accept(t, c.Args, append(imageEnv(t), c.env("eu-west-1", "eu-west-1a")...)...)
			if cmd.Flag("offline").Value.String() != "true" {
				t.Error("it is not offline")
			}
		})
	}
}

func TestDaemonSetTakesItsSiteFromTheLabels(t *testing.T) {
	daemon := containers(t)["daemon"]
	site := func(region, zone string) (place.Place, error) {
		return place.Parse(accept(t, daemon.Args, daemon.env(region, zone)...).Flag("site").Value.String())
	}
	if got, err := site("eu-west-1", "eu-west-1a"); err != nil || got.Area != "eu-west-1" || got.PoP != "eu-west-1a" {
		t.Errorf("got %v, %v", got, err)
	}
	if got, err := site("", ""); err == nil {
		t.Errorf("a cluster that copies no labels would have every node at %v", got)
	}
}
