// Package lsd reads and writes the multicast message of Local Service
// Discovery (BEP 14).
package lsd

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"hither/internal/wire/metainfo"
)

// These are the multicast groups.
var (
	Group4 = netip.MustParseAddrPort("239.192.152.143:6771")
	Group6 = netip.MustParseAddrPort("[ff15::efc0:988f]:6771")
)

// MaxSize is the longest message that is read, in bytes. BEP 14 asks senders
// to stay under 1400, so that a message fits one frame.
const MaxSize = 2048

const method = "BT-SEARCH"

// A Message says that its sender takes part in some torrents.
type Message struct {
	// The sender listens on this port, at the address that the message came from.
	Port   uint16
	Hashes []metainfo.Hash
	// The cookie is one line of text by which a sender recognises its own messages.
	Cookie string
}

// Append appends the message as it is sent to group.
func (m Message) Append(dst []byte, group netip.AddrPort) []byte {
	dst = fmt.Appendf(dst, "%s * HTTP/1.1\r\nHost: %s\r\nPort: %d\r\n", method, group, m.Port)
	for _, h := range m.Hashes {
		dst = fmt.Appendf(dst, "Infohash: %s\r\n", h)
	}
	if m.Cookie != "" {
		dst = fmt.Appendf(dst, "cookie: %s\r\n", m.Cookie)
	}
	return append(dst, "\r\n\r\n"...)
}

// Parse reads a message. Header names may have any case and lines any ending.
// Unknown headers and unreadable hashes are ignored.
func Parse(packet []byte) (Message, error) {
	if len(packet) > MaxSize {
		return Message{}, fmt.Errorf("the discovery message is longer than %d bytes", MaxSize)
	}
	first, headers, _ := strings.Cut(string(packet), "\n")
	if !strings.HasPrefix(first, method+" ") {
		return Message{}, errors.New("the discovery message does not start with " + method)
	}
	var m Message
	for line := range strings.Lines(headers) {
		if strings.TrimSpace(line) == "" {
			break
		}
		name, value, _ := strings.Cut(line, ":")
		value = strings.TrimSpace(value)
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "port":
			if port, err := strconv.ParseUint(value, 10, 16); err == nil {
				m.Port = uint16(port)
			}
		case "infohash":
			if h, err := metainfo.ParseHash(value); err == nil {
				m.Hashes = append(m.Hashes, h)
			}
		case "cookie":
			m.Cookie = value
		}
	}
	if m.Port == 0 {
		return Message{}, errors.New("the discovery message has no port from 1 to 65535")
	}
	if len(m.Hashes) == 0 {
		return Message{}, errors.New("the discovery message has no info-hash")
	}
	return m, nil
}
