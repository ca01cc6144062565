package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/agent"
)

const configFlag = "config"

// prepareCommand completes the flags and the arguments of a command that is about to run.
func prepareCommand(cmd *cobra.Command, args []string) error {
	if err := expandVariables(); err != nil {
		return err
	}
	if err := configure(cmd); err != nil {
		return err
	}
	return expandArguments(cmd, args)
}

// configure fills the flags that cmd was not given: from HITHER_* variables,
// and then from the config file. It expands ~ in those that name a file or folder.
func configure(cmd *cobra.Command) error {
	if err := applyEnvironment(cmd); err != nil {
		return usageError{err}
	}
	if err := expandFlag(cmd.Flag(configFlag)); err != nil {
		return usageErrorf("--%s: %w", configFlag, err)
	}
	path, settings, err := loadConfig(cmd.Flag(configFlag).Value.String())
	if err != nil {
		return usageError{err}
	}
	for _, s := range settings {
		if err := checkSetting(cmd.Root(), s); err != nil {
			return usageErrorf("%s line %d: %w", path, s.line, err)
		}
	}
	// The first to set a flag wins, so the command's own table goes first.
	for c := cmd; c != nil; c = c.Parent() {
		for _, s := range settings {
			flag := cmd.Flags().Lookup(s.key)
			if s.table != tableOf(c) || flag == nil || flag.Changed || meantForNamesake(c, flag, s.values) {
				continue
			}
			if err := setFlag(flag, s.values); err != nil {
				return usageErrorf("%s line %d: %s: %w", path, s.line, s.key, err)
			}
		}
	}
	return expandFlags(cmd)
}

// reconfigure sets the flags of fresh, a new copy of the top-level command cmd, from
// cmd's command line and from the variables and the config file as they are now.
func reconfigure(cmd, fresh *cobra.Command) error {
	root := newRootCommand(new(output))
	namesake, _, err := root.Find([]string{cmd.Name()})
	if err != nil {
		return err
	}
	root.RemoveCommand(namesake)
	root.AddCommand(fresh)
	fresh.Flags().AddFlagSet(root.PersistentFlags())
	// Visit passes over the flags that setFlag has set.
	cmd.Flags().Visit(func(given *pflag.Flag) {
		values := []string{given.Value.String()}
		if list, ok := given.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		if !isBuiltIn(given) {
			err = errors.Join(err, setFlag(fresh.Flag(given.Name), values))
		}
	})
	if err != nil {
		return err
	}
	return configure(fresh)
}

// isFromSettings reports whether the named flag has its value from a variable or the config
// file, and so was not chosen for this one call.
func isFromSettings(flags *pflag.FlagSet, name string) bool {
	fromSettings := flags.Changed(name)
	flags.Visit(func(given *pflag.Flag) { fromSettings = fromSettings && given.Name != name })
	return fromSettings
}

// tableOf returns the name of cmd's table, such as sim.bgp. The root's is empty.
func tableOf(cmd *cobra.Command) string {
	return strings.Join(strings.Fields(cmd.CommandPath())[1:], ".")
}

// withSubcommands returns cmd and every command below it.
func withSubcommands(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, sub := range cmd.Commands() {
		all = append(all, withSubcommands(sub)...)
	}
	return all
}

// meantForNamesake reports whether a setting for the commands under scope is meant
// for another flag of the same name: get's --seed is a switch, and sim's a number.
func meantForNamesake(scope *cobra.Command, flag *pflag.Flag, values []string) bool {
	suits := func(f *pflag.Flag) bool {
		if f == nil || len(values) != 1 {
			return false
		}
		_, notSwitch := strconv.ParseBool(values[0])
		_, notNumber := strconv.ParseUint(values[0], 10, 64)
		_, isNumber := f.Value.(*wholeNumber)
		return f.Value.Type() == "bool" && notSwitch == nil || isNumber && notNumber == nil
	}
	return !suits(flag) && slices.ContainsFunc(withSubcommands(scope), func(c *cobra.Command) bool { return suits(c.Flag(flag.Name)) })
}

func applyEnvironment(cmd *cobra.Command) (err error) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		name := "HITHER_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := os.Getenv(name)
		if err != nil || value == "" || flag.Changed || isBuiltIn(flag) {
			return
		}
		values := []string{value}
		if isList(flag) {
			values = strings.FieldsFunc(value, func(r rune) bool { return r == ',' })
			for i := range values {
				values[i] = strings.TrimSpace(values[i])
			}
		}
		if meantForNamesake(cmd.Root(), flag, values) {
			return
		}
		if setErr := setFlag(flag, values); setErr != nil {
			err = fmt.Errorf("%s: %w", name, setErr)
		}
	})
	return err
}

// loadConfig reads the file at path or, if that is empty, the default one if it
// exists. It returns the path that it read.
func loadConfig(path string) (string, []setting, error) {
	if path == "" {
		dir, err := os.UserConfigDir()
		if err != nil {
			return "", nil, nil // A service may have no home folder.
		}
		path = filepath.Join(dir, "hither", "config.toml")
		if _, err := os.Stat(path); err != nil {
			return "", nil, nil
		}
	}
	data, err := agent.ReadFile(path, maxConfigSize)
	if err != nil {
		return "", nil, fmt.Errorf("config file: %w", err)
	}
	settings, err := parseConfig(path, data)
	return path, settings, err
}

// checkSetting fails unless s names a flag of the commands that it applies to.
func checkSetting(root *cobra.Command, s setting) error {
	commands := withSubcommands(root)
	i := slices.IndexFunc(commands, func(c *cobra.Command) bool { return tableOf(c) == s.table })
	if i < 0 {
		return fmt.Errorf("%s is under [%s], which is not a command; see hither --help", s.key, s.table)
	}
	for _, c := range withSubcommands(commands[i]) {
		if flag := c.Flag(s.key); flag != nil && !isBuiltIn(flag) && s.key != configFlag {
			return nil
		}
	}
	return fmt.Errorf("unknown key %.80q; keys are the flags that %s --help lists, without the dashes in front",
		s.key, commands[i].CommandPath())
}

// setFlag sets flag as if it had been given once for each of values.
func setFlag(flag *pflag.Flag, values []string) error {
	if len(values) != 1 && !isList(flag) {
		return errors.New("it takes one value, not a list")
	}
	for _, value := range values {
		if err := flag.Value.Set(value); err != nil {
			if flag.Value.Type() == "bool" {
				err = errors.New("write true or false")
			}
			return fmt.Errorf("invalid value %.80q: %w", value, err)
		}
	}
	flag.Changed = true
	return nil
}

// isList reports whether flag may be given many times.
func isList(flag *pflag.Flag) bool {
	_, ok := flag.Value.(pflag.SliceValue)
	return ok
}

// isBuiltIn reports whether flag is --help or --version, which are requests and
// not settings.
func isBuiltIn(flag *pflag.Flag) bool {
	return len(flag.Annotations[cobra.FlagSetByCobraAnnotation]) > 0
}
