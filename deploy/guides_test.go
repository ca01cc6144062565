package deploy

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const serviceConfig = "/etc/hither/config.toml"

// guideConfig returns the config file of a guide, or "" if it has none, and the file's name.
func guideConfig(guide string) (name, text string) {
	match := regexp.MustCompile("(?s)```toml\n# (.*?)\n(.*?)```").FindStringSubmatch(guide)
	if match == nil {
		return "", ""
	}
	return match[1], match[2]
}

// A guide must put its settings in the file that services read. In any other file, they would apply
// to commands in a terminal and not to a service.
func TestGuidesConfigureServicesAndCommandsAlike(t *testing.T) {
	paths, _ := filepath.Glob("../docs/guides/*.md")
	if len(paths) == 0 {
		t.Fatal("there are no guides")
	}
	for _, path := range paths {
		guide := read(t, path)
		name, _ := guideConfig(guide)
		if name == "" {
			continue
		}
		if name != serviceConfig {
			t.Errorf("%s puts its settings in %s, which no service reads", path, name)
		}
		for _, command := range find(`^(hither (?:get|share|daemon|tracker|doctor|isp) .*)`, guide) {
			// An ISP's customers have no such file.
			if !strings.Contains(command, "--config "+serviceConfig) && !strings.Contains(command, "debian.torrent") {
				t.Errorf("%s: %s does not read the guide's settings", path, command)
			}
		}
	}
}

func TestTheFleetGuideTakesTheServiceOffline(t *testing.T) {
	name, text := guideConfig(read(t, "../docs/guides/fleet.md"))
	local := filepath.Join(t.TempDir(), "config.toml")
	if err := os.WriteFile(local, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	start := find(`^ExecStart=/usr/bin/hither (.*)`, read(t, "systemd/hither-daemon.service"))[0]
	if accept(t, strings.Fields(strings.Replace(start, name, local, 1))).Flag("offline").Value.String() != "true" {
		t.Errorf("%q is not offline with the guide's %s", start, name)
	}
}
