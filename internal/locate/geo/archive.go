package geo

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
)

// tarMarkOffset is where "ustar" stands in a tar header.
const tarMarkOffset = 257

// extraFiles matches the names of the licences, notes and hidden files that are packed beside a database.
var extraFiles = regexp.MustCompile(`(?i)^\.|licen[cs]e|copyright|readme`)

// archiveOpener returns the function that takes the one database out of data, or
// nil if data is not an archive.
func archiveOpener(data []byte) func([]byte) ([]byte, error) {
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		return fromZip
	case bytes.HasPrefix(data[min(len(data), tarMarkOffset):], []byte("ustar")) && bytes.Contains(data[:tarMarkOffset], []byte{0}):
		return fromTar
	}
	return nil
}

// A member is the database found in an archive.
type member struct {
	name string
	data []byte
}

// offer reads a file of the archive as the database, unless its name matches extraFiles.
func (m *member) offer(name string, r io.Reader) (err error) {
	switch {
	case extraFiles.MatchString(path.Base(name)):
		return nil
	case m.name != "":
		return fmt.Errorf("it holds both %.80q and %.80q; unpack it, and give each database with --geo", m.name, name)
	}
	m.name = name
	m.data, err = readUnpacked(r, MaxSize)
	return err
}

func (m *member) content() ([]byte, error) {
	if m.name == "" {
		return nil, errors.New("it is an archive with no database in it; check that it is the right file")
	}
	return m.data, nil
}

func fromTar(data []byte) ([]byte, error) {
	var found member
	for archive := tar.NewReader(bytes.NewReader(data)); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return found.content()
		}
		if err == nil && header.Typeflag == tar.TypeReg {
			err = found.offer(header.Name, archive)
		}
		if err != nil {
			return nil, err
		}
	}
}

func fromZip(data []byte) ([]byte, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, errors.New("it is a zip file that is damaged or cut off; fetch it again")
	}
	var found member
	for _, f := range archive.File {
		if f.Name == "[Content_Types].xml" || f.Name == "mimetype" {
			return nil, errors.New("it is a spreadsheet or another office document; save it as CSV")
		}
	}
	for _, f := range archive.File {
		if !f.Mode().IsRegular() {
			continue
		}
		r, err := f.Open()
		if err != nil {
			return nil, err
		}
		if err := errors.Join(found.offer(f.Name, r), r.Close()); err != nil {
			return nil, err
		}
	}
	return found.content()
}
