// Package krpc reads and writes the messages of the DHT (BEP 5, 32, 42, 43).
//
// What Hither adds to any message lies under one more key, "hi", which stock nodes
// ignore. docs/design/dht.md describes it.
package krpc

import (
	"encoding/binary"
	"math"

	"hither/internal/core/dht"
	"hither/internal/core/vivaldi"
)

// MaxPacket is the largest packet that is read. It is what fits in an Ethernet frame,
// since not all nodes keep to [dht.MaxPacket].
const MaxPacket = 1472

const (
	// version names the client, as BEP 20 does.
	version = "HI\x00\x01"

	idSize       = len(dht.ID{})
	size4, size6 = 4 + 2, 16 + 2
	realmSize    = 8

	// A coordinate is sent as its point and height in tenths of a millisecond, and its error in 255ths.
	coordSize  = 2*vivaldi.Dimensions + 2 + 1
	coordScale = 10
)

var be = binary.BigEndian

var methodNames = [...]string{
	dht.Ping: "ping", dht.FindNode: "find_node", dht.GetPeers: "get_peers", dht.AnnouncePeer: "announce_peer",
	dht.GetNames: "get_names", dht.PutName: "put_name", dht.Notify: "letter",
}

func appendCoord(b []byte, c *vivaldi.Coordinate) []byte {
	for _, x := range c.Point {
		b = be.AppendUint16(b, uint16(int16(math.Round(float64(x*coordScale)))))
	}
	b = be.AppendUint16(b, uint16(math.Round(float64(c.Height*coordScale))))
	return append(b, byte(math.Ceil(float64(c.Error*math.MaxUint8))))
}

// parseCoord returns the zero Coordinate unless b starts with one.
func parseCoord(b []byte) (c vivaldi.Coordinate) {
	if len(b) < coordSize || b[coordSize-1] == 0 {
		return c
	}
	for i := range c.Point {
		c.Point[i] = min(max(float32(int16(be.Uint16(b[2*i:])))/coordScale, -vivaldi.Max), vivaldi.Max)
	}
	c.Height = min(float32(be.Uint16(b[coordSize-3:]))/coordScale, vivaldi.Max)
	c.Error = float32(b[coordSize-1]) / math.MaxUint8
	return c
}
