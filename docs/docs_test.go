package docs

import (
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/cli"
)

var (
	fencedBlock = regexp.MustCompile("(?ms)^```\\w*\n(.*?)^```$")
	codeSpan    = regexp.MustCompile("`([^`]+)`")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)
	longFlag    = regexp.MustCompile(`(?:^|\s)--([a-z][a-z0-9-]*)`)
	// invocation matches the arguments of a hither that starts a line, perhaps after a prompt,
	// sudo or a variable. They end at a comment or the next shell command.
	invocation = regexp.MustCompile(`(?m)^(?:\$ |sudo |\w+=\S+ )*hither ([^#&|\n]*)`)
)

// benchmarkFlags are the flags that the manual names although they belong to the programs in bench.
var benchmarkFlags = []string{"duration", "rounds"}

// A page is a Markdown file, split into its fenced blocks and the prose around them.
type page struct {
	prose  string
	blocks []string
}

// readPages returns the pages of the manual and of the repository's top folder, by path.
func readPages(t *testing.T) map[string]page {
	t.Helper()
	pages := map[string]page{}
	for _, pattern := range []string{"../*.md", "../docs/*.md", "../docs/*/*.md"} {
		paths, err := filepath.Glob(pattern)
		if err != nil || len(paths) == 0 {
			t.Fatalf("%s matches no page: %v", pattern, err)
		}
		for _, path := range paths {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			text := string(data)
			pages[path] = page{prose: fencedBlock.ReplaceAllString(text, ""), blocks: groups(fencedBlock, text)}
		}
	}
	return pages
}

// groups returns the first group of each match.
func groups(pattern *regexp.Regexp, text string) (found []string) {
	for _, match := range pattern.FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

// hasAnchor reports whether a heading has that anchor, by GitHub's rule for naming them.
func (p page) hasAnchor(anchor string) bool {
	return slices.ContainsFunc(groups(heading, p.prose), func(title string) bool {
		return strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(title), ""), " ", "-") == anchor
	})
}

// code returns the page's fenced blocks and code spans.
func (p page) code() []string { return slices.Concat(p.blocks, groups(codeSpan, p.prose)) }

// commandTree returns hither's commands, with the flags that cobra adds only as it runs.
func commandTree() *cobra.Command {
	root := cli.Tree(io.Discard, io.Discard)
	root.InitDefaultVersionFlag()
	return root
}

// flagsBelow returns the names of the flags of cmd and of all its subcommands.
func flagsBelow(cmd *cobra.Command) map[string]bool {
	names := map[string]bool{}
	cmd.InitDefaultHelpFlag()
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) { names[f.Name] = true })
	for _, sub := range cmd.Commands() {
		maps.Copy(names, flagsBelow(sub))
	}
	return names
}

func TestLinksResolve(t *testing.T) {
	pages := readPages(t)
	for path, p := range pages {
		for _, target := range groups(link, p.prose) {
			if strings.Contains(target, "://") {
				continue
			}
			file, anchor, _ := strings.Cut(target, "#")
			resolved := path
			if file != "" {
				resolved = filepath.Join(filepath.Dir(path), file)
			}
			_, err := os.Stat(resolved)
			switch {
			case err != nil:
				t.Errorf("%s links to %s: %v", path, target, err)
			case anchor != "" && !pages[resolved].hasAnchor(anchor):
				t.Errorf("%s links to %s, which is no heading", path, target)
			}
		}
	}
}

func TestCommandsHaveTheFlagsThatExamplesGiveThem(t *testing.T) {
	root := commandTree()
	for path, p := range readPages(t) {
		for _, args := range groups(invocation, strings.Join(p.code(), "\n")) {
			cmd, _, err := root.Find(strings.Fields(args))
			if err != nil {
				continue // Placeholders and the texts that the protocols hash also start with "hither".
			}
			cmd.InitDefaultHelpFlag()
			for _, name := range groups(longFlag, args) {
				if cmd.Flag(name) == nil {
					t.Errorf("%s gives --%s to %s, which has no such flag", path, name, cmd.CommandPath())
				}
			}
		}
	}
}

func TestFlagsInProseExist(t *testing.T) {
	root := commandTree()
	flags := flagsBelow(root)
	for path, p := range readPages(t) {
		for _, span := range groups(codeSpan, p.prose) {
			cmd, _, err := root.Find(strings.Fields(span))
			startsWithCommand := err == nil && cmd != root
			if !startsWithCommand && !strings.HasPrefix(span, "--") {
				continue
			}
			for _, name := range groups(longFlag, span) {
				if !flags[name] && !slices.Contains(benchmarkFlags, name) {
					t.Errorf("%s names --%s, which no command has", path, name)
				}
			}
		}
	}
}

func TestEveryFlagIsDocumented(t *testing.T) {
	missing := flagsBelow(commandTree())
	for path, p := range readPages(t) {
		if filepath.Base(path) == "CHANGELOG.md" {
			continue
		}
		for _, name := range groups(longFlag, strings.Join(p.code(), "\n")) {
			delete(missing, name)
		}
	}
	for name := range missing {
		t.Errorf("no page names --%s", name)
	}
}
