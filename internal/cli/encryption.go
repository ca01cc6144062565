package cli

import (
	"errors"
	"slices"
	"strings"

	"hither/internal/engine"
)

var encryptionNames = []string{engine.AllowEncryption: "allow", engine.PreferEncryption: "prefer", engine.RequireEncryption: "require", engine.NoEncryption: "off"}

type encryptionFlag engine.Encryption

func (e *encryptionFlag) Set(value string) error {
	i := slices.Index(encryptionNames, strings.ToLower(strings.TrimSpace(value)))
	if i < 0 {
		return errors.New("write allow, prefer, require or off")
	}
	*e = encryptionFlag(i)
	return nil
}

func (e *encryptionFlag) String() string { return encryptionNames[*e] }

func (*encryptionFlag) Type() string { return strings.Join(encryptionNames, "|") }
