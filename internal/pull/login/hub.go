package login

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"hither/internal/base/text"
)

// HubToken returns the user's token for Hugging Face, or nothing.
func HubToken() (string, error) {
	for _, name := range []string{"HF_TOKEN", "HUGGING_FACE_HUB_TOKEN"} {
		if token, err := tokenIn(os.Getenv(name), name); token != "" || err != nil {
			return token, err
		}
	}
	cache := cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join("~", ".cache"))
	home := cmp.Or(os.Getenv("HF_HOME"), filepath.Join(cache, "huggingface"))
	path := cmp.Or(os.Getenv("HF_TOKEN_PATH"), filepath.Join(home, "token"))
	content, err := readText(path)
	if err != nil {
		return "", err
	}
	return tokenIn(content, path)
}

func tokenIn(content, where string) (string, error) {
	token := strings.TrimFunc(content, func(r rune) bool { return r == '"' || text.IsPadding(r) })
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s must hold one token and nothing else, like hf_AbC123", where)
	}
	return token, nil
}
