package keys

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"hither/internal/base/text"
)

// A Step is one of the three changes that rotate a key. Members that are one step apart accept each other.
type Step string

// These are the steps, in order.
const (
	Add    Step = "add"    // It appends a new secret, which is accepted and not yet used.
	Use    Step = "use"    // It moves the last secret to the front.
	Retire Step = "retire" // It removes all secrets but the first.
)

// Steps lists the steps in order.
var Steps = []Step{Add, Use, Retire}

// Rotate applies a step to a key file. The file keeps its comments, and its owner and mode, by
// being written in place. A member reads it only once it has stopped changing.
func Rotate(path string, step Step) error {
	if _, err := Load(path); err != nil {
		return err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	data, err = rotated(data, step)
	if err != nil {
		return fmt.Errorf("fleet key %s: %w", path, err)
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err == nil {
		err = file.Truncate(int64(len(data)))
	}
	return cmp.Or(err, file.Sync(), file.Close())
}

func rotated(data []byte, step Step) ([]byte, error) {
	content, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	lines := strings.Split(strings.TrimRight(content, "\n"), "\n")
	var secrets []int
	for i, line := range lines {
		if secretOf(line) != "" {
			secrets = append(secrets, i)
		}
	}
	switch {
	case step == Add:
		lines = append(lines, NewSecret())
	case len(secrets) < 2:
		return nil, errors.New("it has only one secret; a rotation starts with --rotate add")
	case step == Use:
		first, last := secrets[0], secrets[len(secrets)-1]
		newest := lines[last]
		lines = slices.Insert(slices.Delete(lines, last, last+1), first, newest)
	case step == Retire:
		for _, i := range slices.Backward(secrets[1:]) {
			lines = slices.Delete(lines, i, i+1)
		}
	}
	data = []byte(strings.Join(lines, "\n") + "\n")
	_, err = Parse(data)
	return data, err
}
