package announce

import (
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"hither/internal/wire/metainfo"
)

// This file parses HTTP requests for a tracker. Its errors can be sent as failure reasons, and
// repeat nothing that the client wrote.

// MaxScrape is how many torrents one scrape may name: those that fit in a UDP
// request of 1500 bytes.
const MaxScrape = 74

// A Query is an announce as an HTTP tracker reads it. NumWant is negative if the client leaves the number to the
// tracker, and Left is negative if the client does not know it. Key, TrackerID and Hints are not filled in.
type Query struct {
	Request
	// Verbose says that the client wants a dictionary for each peer, and not a compact list.
	Verbose bool
}

// ParseQuery reads the raw query of an announce. It passes over keys that it does
// not know, and those in which a client claims an address.
func ParseQuery(raw string) (Query, error) {
	q := Query{Request: Request{NumWant: -1, Left: -1}}
	var hasHash, hasID, hasPort bool
	for key, value := range pairs(raw) {
		var err error
		switch key {
		case "info_hash":
			first := q.InfoHash
			q.InfoHash, err = unescapeID(value)
			if err == nil && hasHash && q.InfoHash != first {
				err = errors.New("names two torrents; announce each by itself")
			}
			hasHash = true
		case "peer_id":
			q.PeerID, err = unescapeID(value)
			hasID = true
		case "port":
			hasPort = true
			port, bad := strconv.ParseUint(value, 10, 16)
			q.Port = uint16(port)
			if bad != nil {
				err = errors.New("is not a number from 0 to 65535")
			}
		default:
			err = q.setOptional(key, value)
		}
		if err != nil {
			return Query{}, fmt.Errorf("%s %w", key, err)
		}
	}
	if i := slices.Index([]bool{hasHash, hasID, hasPort}, false); i >= 0 {
		return Query{}, fmt.Errorf("%s is missing", [...]string{"info_hash", "peer_id", "port"}[i])
	}
	return q, nil
}

func (q *Query) setOptional(key, value string) (err error) {
	if value == "" {
		return nil
	}
	switch key {
	case "uploaded":
		q.Uploaded, err = parseBytes(value)
	case "downloaded":
		q.Downloaded, err = parseBytes(value)
	case "left":
		if value != "-1" {
			// A client sends -1 while it does not know the size of a magnet link's content.
			q.Left, err = parseBytes(value)
		}
	case "numwant":
		n, bad := strconv.ParseInt(value, 10, 32) // For a number out of range, ParseInt gives the nearest one in range.
		q.NumWant = int(n)
		if errors.Is(bad, strconv.ErrSyntax) {
			err = errors.New("is not a number")
		}
	case "compact":
		q.Verbose = value == "0"
	case "event":
		i := slices.Index(eventNames[:], value)
		q.Event = Event(max(i, 0))
		if i < 0 && value != "empty" {
			err = errors.New("is not started, completed, stopped or paused")
		}
	}
	return err
}

// parseBytes parses a count of bytes. A count that needs all 64 bits becomes negative, as it does over UDP.
func parseBytes(s string) (int64, error) {
	n, err := strconv.ParseUint(s, 10, 64)
	if err != nil {
		return 0, errors.New("is not a number of bytes")
	}
	return int64(n), nil
}

// ParseScrape returns the torrents that the raw query of a scrape names (BEP 48).
func ParseScrape(raw string) (hashes []metainfo.Hash, err error) {
	for key, value := range pairs(raw) {
		if key != "info_hash" {
			continue
		}
		h, err := unescapeID(value)
		if err != nil {
			return nil, fmt.Errorf("%s %w", key, err)
		}
		hashes = append(hashes, h)
		if len(hashes) > MaxScrape {
			return nil, fmt.Errorf("a scrape may name at most %d torrents", MaxScrape)
		}
	}
	if hashes == nil {
		return nil, errors.New("info_hash is missing; this tracker does not list its torrents")
	}
	return hashes, nil
}

// pairs yields a query's keys and values, still escaped. A semicolon is data, and not a separator. pairs also
// finds an info_hash after a second question mark, which some clients add to a URL that already has a query.
func pairs(raw string) iter.Seq2[string, string] {
	return func(yield func(key, value string) bool) {
		for pair := range strings.SplitSeq(raw, "&") {
			key, value, _ := strings.Cut(pair, "=")
			if _, rest, again := strings.Cut(value, "?info_hash="); again {
				key, value = "info_hash", rest
			}
			if !yield(key, value) {
				return
			}
		}
	}
}

// unescapeID reads an info-hash or a peer ID.
func unescapeID(s string) (id [20]byte, err error) {
	plus, n := byte('+'), 0
	if strings.Contains(s, "+") && isFormEncoded(s) {
		plus = ' '
	}
	for ; s != "" && n < len(id); n++ {
		id[n], s = s[0], s[1:]
		switch id[n] {
		case '+':
			id[n] = plus
		case '%':
			if k, _ := hex.Decode(id[n:], []byte(s[:min(len(s), 2)])); k != 1 {
				return id, errors.New("has a % without two hex digits")
			}
			s = s[2:]
		}
	}
	if s != "" || n < len(id) {
		return id, errors.New("is not 20 bytes, percent-encoded")
	}
	return id, nil
}

// isFormEncoded reports whether s may come from an encoder of HTML forms, in which a plus sign means a space. Such
// encoders write no %20, and leave few other characters unescaped.
func isFormEncoded(s string) bool {
	const bare = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~*!()'%+"
	return !strings.Contains(s, "%20") && strings.Trim(s, bare) == ""
}
