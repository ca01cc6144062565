package cli

import (
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/store/localfs"
)

// pathNames are the words by which a command's help says that a flag or an argument may
// name a file or folder. A new one that uses such a word has its ~ expanded.
var pathNames = []string{"DIR", "FILE", "PATH", "SOURCE"}

// folderVariables are the system's variables from which Hither takes a folder.
var folderVariables = []string{"XDG_STATE_HOME", "XDG_CONFIG_HOME", "TMPDIR"}

// expandVariables expands ~ in folderVariables. No shell has done so if they come from
// a unit file or an image.
func expandVariables() error {
	for _, name := range folderVariables {
		value := os.Getenv(name)
		expanded, err := localfs.ExpandHome(value)
		if err == nil && expanded != value {
			err = os.Setenv(name, expanded)
		}
		if err != nil {
			return usageErrorf("%s: %w", name, err)
		}
	}
	return nil
}

// expandFlags expands ~ in every flag of cmd that names a file or folder.
func expandFlags(cmd *cobra.Command) (err error) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if name, _ := pflag.UnquoteUsage(flag); err == nil && slices.Contains(pathNames, name) {
			if failure := expandFlag(flag); failure != nil {
				err = usageErrorf("--%s: %w", flag.Name, failure)
			}
		}
	})
	return err
}

func expandFlag(flag *pflag.Flag) error {
	list, isList := flag.Value.(pflag.SliceValue)
	if !isList {
		expanded, err := localfs.ExpandHome(flag.Value.String())
		if err != nil || expanded == flag.Value.String() {
			return err
		}
		return flag.Value.Set(expanded)
	}
	var paths []string
	for _, path := range list.GetSlice() {
		expanded, err := localfs.ExpandHome(path)
		if err != nil {
			return err
		}
		paths = append(paths, expanded)
	}
	return list.Replace(paths)
}

// expandArguments expands ~, in place, in those of args that cmd's usage line calls by one
// of pathNames. The line's last word stands for all further arguments.
func expandArguments(cmd *cobra.Command, args []string) error {
	words := strings.Fields(cmd.Use)
	for i, arg := range args {
		name := strings.Trim(words[min(i+1, len(words)-1)], "[].")
		if !slices.Contains(pathNames, name) {
			continue
		}
		expanded, err := localfs.ExpandHome(arg)
		if err != nil {
			return usageErrorf("%s: %w", name, err)
		}
		args[i] = expanded
	}
	return nil
}
