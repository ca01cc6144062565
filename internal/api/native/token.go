package native

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"hither/internal/base/atomicfile"
)

// TokenFile is the file in the daemon's folder that holds the API's token.
const TokenFile = "token"

// minTokenLength is the length of 128 bits in base32.
const minTokenLength = 26

// LoadToken returns the token in a daemon's folder, and makes one if there is none.
func LoadToken(folder string) (string, error) {
	path := filepath.Join(folder, TokenFile)
	token, err := readToken(folder)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		token = rand.Text()
		return token, atomicfile.Create(path, []byte(token+"\n"), 0o600)
	case err != nil:
		return "", err
	case len(token) < minTokenLength || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("%s must hold a token of %d or more letters and digits; delete it to have one made", path, minTokenLength)
	}
	return token, nil
}

func readToken(folder string) (string, error) {
	data, err := os.ReadFile(filepath.Join(folder, TokenFile))
	return strings.TrimSpace(string(data)), err
}
