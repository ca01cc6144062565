package geo

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"hither/internal/base/text"
	"hither/internal/base/unpack"
)

// MaxSize is the largest file once unpacked, in bytes. It has room for the
// commercial city databases, and stops a wrong file from filling memory.
const MaxSize = 512 << 20

// headSize is enough of a file to tell that it is of another kind.
const headSize = 512

// Check reads a file as Open would, and describes it. Errors refer to it as name.
func Check(name string, r io.Reader) (Summary, error) {
	db, err := read(name, r)
	if err != nil {
		return Summary{}, err
	}
	return db.Summary, nil
}

// CheckFile is Check for the file at path.
func CheckFile(path string) (Summary, error) {
	db, err := readFile(path)
	if err != nil {
		return Summary{}, err
	}
	return db.Summary, nil
}

func readFile(path string) (*database, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", path, withoutPath(err))
	}
	defer f.Close()
	return read(path, f)
}

func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

func read(name string, r io.Reader) (*database, error) {
	data, err := readUnpacked(r, MaxSize)
	if open := archiveOpener(data); open != nil {
		if err == nil {
			data, err = open(data)
		}
		if err != nil {
			data = nil
		}
	}
	b := newBuilder(name)
	b.CutOff = errors.Is(err, io.ErrUnexpectedEOF)
	if b.CutOff {
		data = data[:bytes.LastIndexByte(data, '\n')+1]
	} else if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", name, withoutPath(err))
	}
	switch err := b.parse(data); {
	case err != nil && b.CutOff:
		return nil, fmt.Errorf("%s is cut off; fetch it again", name)
	case err != nil:
		return nil, err
	}
	return b.finish()
}

// readUnpacked returns the content of r, or as much as came before an error.
func readUnpacked(r io.Reader, limit int64) ([]byte, error) {
	unpacked, err := unpack.NewReader(r)
	if err != nil {
		return nil, err
	}
	defer unpacked.Close()
	head, err := io.ReadAll(io.LimitReader(unpacked, headSize))
	switch {
	case isMRT(head):
		return nil, errors.New("it is an MRT dump of BGP routes, not an address database; give it to hither rate or hither isp with --rib")
	case err != nil:
		return head, err
	}
	return unpack.ReadAtMost(io.MultiReader(bytes.NewReader(head), unpacked), limit)
}

// isMRT reports whether head is the header of a table or an update (RFC 6396). A
// MaxMind database starts with small node numbers, which are too small for an MRT header's timestamp.
func isMRT(head []byte) bool {
	const headerSize, year1995, maxSubtype = 12, 788918400, 12
	const tableDump, tableDumpV2, bgp4mp, bgp4mpET = 12, 13, 16, 17
	if len(head) < headerSize {
		return false
	}
	switch binary.BigEndian.Uint16(head[4:]) {
	case tableDump, tableDumpV2, bgp4mp, bgp4mpET:
		return binary.BigEndian.Uint32(head) > year1995 && binary.BigEndian.Uint16(head[6:]) <= maxSubtype
	}
	return false
}

var (
	markup     = regexp.MustCompile(`^<[!?a-zA-Z]`)
	jsonValue  = regexp.MustCompile(`^(\{|\[\s*[{"\]])`)
	bgpdumpRow = regexp.MustCompile(`^(TABLE_DUMP|BGP4MP)\w*\|`)
)

// parse reads data in whichever format it has.
func (b builder) parse(data []byte) error {
	if isMaxMind(data) {
		return b.parseMaxMind(data)
	}
	content, err := text.Decode(data)
	if err != nil {
		return fmt.Errorf("%s is neither text nor a whole MaxMind database; check that it is the right file and not cut off, and save a list as UTF-8", b.name)
	}
	switch start := strings.TrimSpace(content); {
	case start == "":
		return fmt.Errorf("%s is empty; fetch it again", b.name)
	case markup.MatchString(start):
		return fmt.Errorf("%s is a web page, not an address database; check the link that it came from", b.name)
	case bgpdumpRow.MatchString(start):
		return fmt.Errorf("%s is bgpdump's text of BGP routes; give the dump itself to hither rate or hither isp with --rib", b.name)
	case jsonValue.MatchString(start):
		return b.parseCloud(content)
	}
	return b.parseList(content)
}
