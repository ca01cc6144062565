package cli

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/sim"
	"hither/internal/sim/chart"
	"hither/internal/sim/plan"
)

func newPlanCommand(flags *simFlags, out *output) *cobra.Command {
	var example bool
	cmd := &cobra.Command{
		Use:   "plan FILE",
		Short: "See what Hither would save in your own sites",
		Long: `Simulate one content sent to your own sites, as plain BitTorrent (regular) and with
Hither, and compare time, border traffic and cost.

FILE is TOML. It gives the content's size, the origin, and each site's place, hosts,
link speeds and price for a GB. --example prints one to start from.

` + plan.Limits,
		Example: `  hither sim plan --example > plan.toml
  hither sim plan plan.toml
  hither sim plan plan.toml --repeats 5 --plot pictures`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case example && len(args) > 0:
				return usageErrorf("--example takes no FILE; save it with: hither sim plan --example > %s", shellQuote(args[0]))
			case example:
				return out.print(planExample{strings.TrimSpace(plan.Example)})
			case len(args) == 0 || args[0] == "":
				return usageErrorf("plan needs a FILE; start one with: hither sim plan --example > plan.toml")
			}
			data, err := agent.ReadFile(args[0], plan.MaxFileSize)
			if err != nil {
				return err
			}
			p, err := plan.Parse(args[0], data)
			if err != nil {
				return err
			}
			command := cmd.CommandPath() + " " + shellQuote(args[0])
			figures, err := flags.run(cmd.Context(), experiment{command, []sim.Scenario{p.Scenario("plan")}, 1, chart.Rollout("plan")}, out)
			if err != nil || out.json {
				return err
			}
			return out.print(planVerdict{figures, p.Currency})
		},
	}
	cmd.Flags().BoolVar(&example, "example", false, "print a commented plan, and simulate nothing")
	return cmd
}

// A planExample is the result of --example.
type planExample struct {
	Plan string `json:"plan"`
}

func (e planExample) String() string { return e.Plan }

var plainWord = regexp.MustCompile(`^[\pL\pN_./:+@-]+$`)

// shellQuote returns s as one word of a shell command.
func shellQuote(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// A planVerdict says what Hither changes, for better or worse.
type planVerdict struct {
	figures  []sim.Figure
	currency string
}

func (v planVerdict) String() string {
	clauses := []string{
		"99% of the hosts finish within " + v.compare("p99_s", "%s s", "sooner", "later"),
		"the borders carry " + v.compare("border_gb", "%s GB", "less", "more"),
	}
	if cost := v.compare("cost", v.currency+"%s", "saved", "more"); cost != "" {
		clauses = append(clauses, "the rollout costs "+cost)
	}
	last := len(clauses) - 1
	return "With Hither, " + strings.Join(clauses[:last], ",\n") + ",\nand " + clauses[last] +
		".\nThese are estimates, against a simulation of plain BitTorrent on the same hosts."
}

// compare describes the change in metric, or returns "" if it was not measured. It
// rounds first, so that the difference is that of the numbers shown.
func (v planVerdict) compare(metric, unit, less, more string) string {
	figures := withMetric(v.figures, metric)
	if len(figures) == 0 {
		return ""
	}
	decimals := decimalsFor(figures)
	if metric == "cost" {
		decimals = max(decimals, 2)
	}
	format := func(x float64) string {
		return fmt.Sprintf(unit, humanize.FormatFloat("#,###."+strings.Repeat("#", decimals), x))
	}
	values := map[string]float64{}
	for _, f := range figures {
		values[f.Variant] = math.Round(f.Value*math.Pow10(decimals)) / math.Pow10(decimals)
	}
	with, without, change := values["hither"], values["regular"], less
	switch {
	case with == without:
		return format(with) + " as without it"
	case with > without:
		change = more
	}
	return fmt.Sprintf("%s instead of %s (%s %s)", format(with), format(without), format(math.Abs(without-with)), change)
}
