package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// A usageError is a mistake in how hither was called, not a failure of its work.
type usageError struct{ error }

// usageErrorf returns an error that ends the process with exitUsage.
func usageErrorf(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// onStart arranges for started to be called just before cmd, or any command
// below it, begins its work. Every error before then is one of usage.
func onStart(cmd *cobra.Command, started func(*cobra.Command)) {
	if work := cmd.RunE; work != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			started(cmd)
			return work(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		onStart(sub, started)
	}
}

// noUnknownCommand stands in for cobra's own check, whose error has many lines.
func noUnknownCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return usageErrorf("unknown command %.80q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return fmt.Errorf("unknown command %.80q", args[0])
}

// oneArg accepts exactly one argument, which errors call name.
func oneArg(name string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) > 1:
			return fmt.Errorf("%s takes one %s, not %d (quote it if it has spaces)", cmd.Name(), name, len(args))
		case len(args) == 0 || args[0] == "":
			return fmt.Errorf("%s needs a %s", cmd.Name(), name)
		}
		return nil
	}
}

// someArgs accepts one argument or more.
func someArgs(name string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return fmt.Errorf("%s needs at least one %s", cmd.Name(), name)
		}
		return nil
	}
}
