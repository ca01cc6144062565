package peer

import (
	"errors"
	"fmt"
	"math"
	"net/netip"

	"hither/internal/wire/bencode"
)

// An Extension is the number that the receiver of an Extended message gave to
// its kind. In a Hello, 0 means that the kind is not supported.
type Extension uint8

// HelloExtension marks the extension handshake itself.
const HelloExtension Extension = 0

// Extend returns the Extended message that carries body.
func Extend(e Extension, body []byte) Message {
	return Message{Type: Extended, Payload: append([]byte{byte(e)}, body...)}
}

// Extension splits an Extended message.
func (m Message) Extension() (Extension, []byte, error) {
	if len(m.Payload) == 0 {
		return 0, nil, errors.New("an extension message is empty")
	}
	return Extension(m.Payload[0]), m.Payload[1:], nil
}

// A Hello is the extension handshake of BEP 10. Fields that are zero are not sent, except
// Exchange and UploadOnly, whose zero takes back what an earlier Hello said.
type Hello struct {
	Metadata, Exchange, Hither Extension

	MetadataSize int
	Port         uint16
	// Queue is the most requests that the sender keeps waiting.
	Queue  int
	Client string
	// UploadOnly says that the sender wants no more pieces, even if it lacks some (BEP 21).
	UploadOnly bool
	YourAddr   netip.Addr
}

// Encode returns the body of the handshake.
func (h Hello) Encode() []byte {
	d := bencode.Dict{
		"m": bencode.Dict{
			"ut_metadata": nonZero(int(h.Metadata)),
			"ut_pex":      bencode.Int(int64(h.Exchange)),
			"hither":      nonZero(int(h.Hither)),
		}.Encode(),
		"metadata_size": nonZero(h.MetadataSize),
		"p":             nonZero(int(h.Port)),
		"reqq":          nonZero(h.Queue),
		"upload_only":   bencode.Int(0),
	}
	if h.UploadOnly {
		d["upload_only"] = bencode.Int(1)
	}
	if h.Client != "" {
		d["v"] = bencode.String(h.Client)
	}
	if h.YourAddr.IsValid() {
		d["yourip"] = bencode.String(h.YourAddr.AsSlice())
	}
	return d.Encode()
}

// Update reads a handshake into h. A peer may send several, each with only the fields that
// have changed. Fields of the wrong type or range are ignored.
func (h *Hello) Update(body []byte) error {
	d, _, err := parseDict("extension handshake", body)
	if err != nil {
		return err
	}
	m := d.Get("m")
	readInt(&h.Metadata, m.Get("ut_metadata"), math.MaxUint8)
	readInt(&h.Exchange, m.Get("ut_pex"), math.MaxUint8)
	readInt(&h.Hither, m.Get("hither"), math.MaxUint8)
	readInt(&h.MetadataSize, d.Get("metadata_size"), math.MaxInt32)
	readInt(&h.Port, d.Get("p"), math.MaxUint16)
	readInt(&h.Queue, d.Get("reqq"), math.MaxInt32)
	if n, ok := d.Get("upload_only").Int(); ok {
		h.UploadOnly = n != 0
	}
	if v, ok := d.Get("v").Text(); ok {
		h.Client = v
	}
	if b, ok := d.Get("yourip").Bytes(); ok {
		h.YourAddr, _ = netip.AddrFromSlice(b)
	}
	return nil
}

func parseDict(what string, body []byte) (d bencode.Value, rest []byte, err error) {
	d, rest, err = bencode.Parse(body)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", what, err)
	}
	if !d.IsDict() {
		return nil, nil, fmt.Errorf("%s: not a dictionary", what)
	}
	return d, rest, nil
}

func nonZero(n int) bencode.Value {
	if n == 0 {
		return nil
	}
	return bencode.Int(int64(n))
}

// readInt sets *dst if v is an integer from 0 to limit, and reports whether it did.
func readInt[T ~int | ~uint8 | ~uint16](dst *T, v bencode.Value, limit int64) bool {
	n, ok := v.Int()
	if !ok || n < 0 || n > limit {
		return false
	}
	*dst = T(n)
	return true
}
