// Package mrt reads the unicast routes in MRT files (RFC 6396 and 8050): tables in
// both formats, and streams of BGP updates.
package mrt

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"hither/internal/wire/bgp"
)

// These are the types of record that hold routes.
const (
	typeTable      = 12
	typeTableV2    = 13
	typeStream     = 16
	typeStreamFine = 17 // This is typeStream with times in microseconds.
)

// otherTypes are passed over: the deprecated ones, OSPF and IS-IS.
var otherTypes = []uint16{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 32, 33, 48, 49}

const (
	headerSize = 12
	// maxRecord is a hundred times the largest records of route collectors.
	maxRecord = 16 << 20
)

// ErrNotMRT is the error for data that holds no table and no BGP messages.
var ErrNotMRT = errors.New("it is not an MRT dump of BGP routes")

// A Peer numbers one of the addresses that routes come from. The numbers hold within one file.
type Peer uint32

// A Handler is told what a file says, in order. It must copy what it keeps. An
// error from it ends the reading.
type Handler interface {
	// Table says that a dump of one family starts, which replaces all earlier routes of that family.
	Table(bgp.Family)
	// Entry gives a path of a dump.
	Entry(Peer, bgp.Destination, *bgp.Attrs) error
	// Update gives a message that a peer sent.
	Update(Peer, *bgp.Update) error
	// Down says that the session with a peer has ended, which withdraws all of that peer's paths.
	Down(Peer)
}

// A Damage is the first place at which a file is cut off or malformed. The
// handler has been given every whole record that could be found.
type Damage struct {
	Record int   // Record is the record's number, counted from 1.
	Offset int64 // Offset is where the record starts in the unpacked data.
	Cause  error
	Others int // Others is how many more records are lost.
	// CutOff says that the file could not be read to its end, so that any number of records may be lost.
	CutOff bool
}

func (d *Damage) Error() string {
	text := fmt.Sprintf("record %d at byte %d: %v", d.Record, d.Offset, d.Cause)
	if d.Others > 0 {
		text += fmt.Sprintf(", and %d more are bad", d.Others)
	}
	if d.Others > 0 && d.CutOff {
		text += " or cut off"
	}
	return text
}

// malformed is a fault in one record, after which reading goes on.
type malformed struct{ error }

func isMalformed(err error) bool {
	_, ok := errors.AsType[malformed](err)
	return ok
}

var (
	errCutOff    = errors.New("the file is cut off here")
	errBadHeader = errors.New("it has no valid header, so the rest of the file cannot be read")
	errBadFields = malformed{errors.New("a field is out of range or past its end")}
)

type reader struct {
	Handler
	in     *bufio.Reader
	buf    []byte
	update bgp.Update

	record int
	offset int64
	usable bool // Some record was whole, and of a type that holds routes.
	damage *Damage

	peers    map[netip.Addr]Peer
	index    []Peer     // This is the peer index of the current TABLE_DUMP_V2.
	sequence uint16     // This is the sequence number of the last TABLE_DUMP record.
	dumped   bgp.Family // These are the families that the current dump has reached.
}

// Read passes the routes in r to h. The data must already be unpacked. If some records are lost and others are
// not, the error is a *Damage.
func Read(r io.Reader, h Handler) error {
	d := reader{Handler: h, in: bufio.NewReaderSize(r, 64<<10), peers: map[netip.Addr]Peer{}}
	for d.record = 1; ; d.record++ {
		kind, subtype, body, err := d.next()
		switch {
		case errors.Is(err, errCutOff) || errors.Is(err, errBadHeader):
			d.recordDamage(err)
			d.damage.CutOff = true
			return d.outcome()
		case errors.Is(err, io.EOF):
			return d.outcome()
		case err != nil:
			return err
		}
		if err := d.dispatch(kind, subtype, &bgp.Cursor{Rest: body}); isMalformed(err) {
			d.recordDamage(err)
		} else if err != nil {
			return err
		}
		d.offset += headerSize + int64(len(body))
	}
}

func (d *reader) next() (kind, subtype uint16, body []byte, err error) {
	head, err := d.take(headerSize)
	if err != nil {
		return 0, 0, nil, err
	}
	c := bgp.Cursor{Rest: head[4:]} // The timestamp is skipped.
	kind, subtype = c.Uint16(), c.Uint16()
	length := c.Uint32()
	holdsRoutes := kind == typeTable || kind == typeTableV2 || kind == typeStream || kind == typeStreamFine
	if length > maxRecord || !holdsRoutes && !slices.Contains(otherTypes, kind) {
		return 0, 0, nil, errBadHeader
	}
	body, err = d.take(int(length))
	if errors.Is(err, io.EOF) {
		err = errCutOff
	}
	return kind, subtype, body, err
}

// take returns the next n bytes, which are valid until the next call.
func (d *reader) take(n int) ([]byte, error) {
	d.buf = slices.Grow(d.buf[:0], n)[:n]
	_, err := io.ReadFull(d.in, d.buf)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errCutOff
	}
	return d.buf, err
}

func (d *reader) dispatch(kind, subtype uint16, c *bgp.Cursor) (err error) {
	switch kind {
	case typeTable:
		err = d.table(bgp.Family(subtype), c)
	case typeTableV2:
		err = d.tableV2(subtype, c)
	case typeStreamFine:
		c.Uint32()
		fallthrough
	case typeStream:
		err = d.stream(subtype, c)
	default:
		return nil
	}
	d.usable = d.usable || err == nil
	return err
}

func (d *reader) recordDamage(cause error) {
	if d.damage == nil {
		d.damage = &Damage{Record: d.record, Offset: d.offset, Cause: cause}
	} else {
		d.damage.Others++
	}
}

func (d *reader) outcome() error {
	switch {
	case d.usable && d.damage == nil:
		return nil
	case d.usable:
		return d.damage
	case d.damage == nil && d.offset == 0:
		return fmt.Errorf("%w: it is empty", ErrNotMRT)
	case d.damage == nil || errors.Is(d.damage.Cause, errBadHeader):
		return ErrNotMRT
	}
	return fmt.Errorf("%w: %s", ErrNotMRT, d.damage.Error())
}

func (d *reader) peer(addr netip.Addr) Peer {
	peer, ok := d.peers[addr]
	if !ok {
		peer = Peer(len(d.peers))
		d.peers[addr] = peer
	}
	return peer
}
