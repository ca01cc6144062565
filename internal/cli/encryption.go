package cli

import (
	"errors"
	"slices"
	"strings"

	"hither/internal/engine/handshake"
)

var encryptionNames = []string{handshake.AllowEncryption: "allow", handshake.PreferEncryption: "prefer", handshake.RequireEncryption: "require", handshake.NoEncryption: "off"}

type encryptionFlag handshake.Encryption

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
