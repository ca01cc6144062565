package keys

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"hither/internal/base/text"
)

const (
	// MinSecret is the length of the shortest secret. So many hex digits have 128 bits.
	MinSecret = 32
	// MaxKeys bounds the work that a stranger's datagram causes, since each key is tried on it.
	MaxKeys = 8
	// maxFile is far more than MaxKeys secrets and their comments take.
	maxFile = 64 << 10
)

// NewSecret returns a random secret of 64 hex digits.
func NewSecret() string {
	secret := make([]byte, 32)
	rand.Read(secret)
	return hex.EncodeToString(secret)
}

// Load reads a key file. No error shows any of its content.
func Load(path string) (*Ring, error) {
	ring, err := load(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("fleet key %s: %w; copy it from a member, or start a new fleet with `hither fleet key %[1]s`", path, err)
	case err != nil:
		return nil, fmt.Errorf("fleet key %s: %w", path, err)
	}
	return ring, nil
}

func load(path string) (*Ring, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFile {
		return nil, fmt.Errorf("it is over %d KiB, so it is no key file", maxFile>>10)
	}
	return Parse(data)
}

// Parse reads the content of a key file. It has a secret on each line, and may have blank lines and comments.
func Parse(data []byte) (*Ring, error) {
	content, err := text.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%w; `hither fleet key` makes a secret as text", err)
	}
	var ring Ring
	for i, line := range strings.Split(content, "\n") {
		secret := secretOf(line)
		length := utf8.RuneCountInString(secret)
		switch {
		case length == 0:
			continue
		case length < MinSecret:
			return nil, fmt.Errorf("line %d: a secret needs at least %d characters, and this has %d; `hither fleet key` makes one", i+1, MinSecret, length)
		case len(ring.keys) == MaxKeys:
			return nil, fmt.Errorf("line %d: there are more than %d secrets; remove those that no member uses", i+1, MaxKeys)
		}
		k, err := derive(secret)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		ring.keys = append(ring.keys, k)
	}
	if len(ring.keys) == 0 {
		return nil, errors.New("it has no secret; `hither fleet key` makes one")
	}
	return &ring, nil
}

func secretOf(line string) string { return strings.TrimFunc(withoutComment(line), text.IsPadding) }

// withoutComment cuts a line at a # that starts it or follows a space. Any other # is part of the secret.
func withoutComment(line string) string {
	previous := ' '
	for i, r := range line {
		if r == '#' && (unicode.IsSpace(previous) || text.IsPadding(previous)) {
			return line[:i]
		}
		previous = r
	}
	return line
}
