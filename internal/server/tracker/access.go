package tracker

import (
	"bytes"
	"errors"

	"hither/internal/core/index"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

// allows reports whether the tracker serves a torrent.
func (c *Config) allows(h metainfo.Hash) bool {
	return c.Allowed == nil || c.Allowed.Has(index.Hash(h))
}

// knowsPasskey reports whether a request may be served: the tracker needs no passkey, or target has a valid one.
// The passkey is the first segment of the path, or the passkey parameter of the query.
func (c *Config) knowsPasskey(target []byte) bool {
	if c.Passkeys == nil {
		return true
	}
	keys := c.Passkeys.members()
	path, query, _ := bytes.Cut(target, []byte("?"))
	folder, _, _ := bytes.Cut(bytes.TrimPrefix(path, []byte("/")), []byte("/"))
	if keys[string(folder)] {
		return true
	}
	for len(query) > 0 {
		var pair []byte
		pair, query, _ = bytes.Cut(query, []byte("&"))
		if key, ok := bytes.CutPrefix(pair, []byte("passkey=")); ok {
			key, _, _ = bytes.Cut(key, []byte("?"))
			return keys[string(key)] // Only the first counts, so that a request makes only one guess.
		}
	}
	return false
}

// scrape returns the counts of a swarm. A torrent that is not allowed looks like one with no peers.
func (c *Config) scrape(h metainfo.Hash) announce.Counts {
	if !c.allows(h) {
		return announce.Counts{}
	}
	return announce.Counts(c.Store.Counts(index.Hash(h)))
}

// reloadErr returns why the allow list or the passkeys failed to reload, if they did.
func (c *Config) reloadErr() error { return errors.Join(c.Allowed.reloadErr(), c.Passkeys.reloadErr()) }
