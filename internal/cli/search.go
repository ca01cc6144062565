package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/api/native"
	"hither/internal/base/text"
	"hither/internal/core/keyword"
)

const nothingPublished = "nothing is published under those words"

func newSearchCommand(out *output) *cobra.Command {
	flags := queryFlags{hostFlags: hostFlags{clusters: new(clusterFlags)}}
	cmd := &cobra.Command{
		Use:   "search WORD...",
		Short: "Find published content at the nearest peer that has it",
		Long: `Find content that was shared or added with --publish, and that has all the words in
its name, its tags or its type. Case and accents do not count. It asks the daemon if
one runs with this state folder, and otherwise runs a node of its own.

Each result shows its nearest holder, and how near that is. To fetch from it, run
hither add INFOHASH --peer HOLDER, or give add the magnet link that --json prints.

Anyone can publish any name, so a result is no more than a stranger's word.`,
		Example: `  hither search debian amd64
  hither search llama --offline --dht-bootstrap 10.0.0.1:6881 --json`,
		RunE: func(cmd *cobra.Command, words []string) error {
			query := strings.Join(words, " ")
			if len(words) == 0 {
				return usageErrorf("search needs a WORD to look for")
			} else if err := keyword.Check(query); err != nil {
				return usageErrorf("cannot search for %.80q: %w", query, err)
			}
			return flags.search(cmd.Context(), query, out)
		},
	}
	flags.register(cmd)
	return cmd
}

func (f *queryFlags) search(ctx context.Context, query string, out *output) error {
	daemon, err := findDaemon(ctx, f.state, 0, out.stderr)
	if errors.Is(err, native.ErrNoDaemon) {
		return f.query(ctx, out, nothingPublished, func(ctx context.Context, n *agent.DHTNode) (results []result, _ error) {
			matches, err := n.Search(ctx, query)
			for _, m := range matches {
				results = append(results, match(m))
			}
			return results, err
		})
	} else if err != nil {
		return err
	}
	matches, err := native.Get[[]match](ctx, daemon, "/search?q="+url.QueryEscape(query))
	if err != nil {
		return err
	} else if len(matches) == 0 {
		out.notef(nothingPublished)
	}
	return printAll(out, matches)
}

type match agent.Match

// String has the name last, where it can neither shift nor imitate another column.
func (m match) String() string {
	return fmt.Sprintf("%s  %8s  %-12s  %-9s  %-21s  %s", m.InfoHash, formatBytes(m.Size), english.Plural(m.Providers, "provider", ""),
		cmp.Or(m.Tier, m.Scope), cmp.Or(m.Holder, "-"), text.Printable(m.Name))
}
