package lab

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
)

// Files gives the size of each file by its path, which uses slashes. All the paths start with
// the same element, which names the torrent.
type Files map[string]int64

// Content is a set of files with pseudo-random bytes. The same Files always give the same
// bytes.
type Content struct {
	// This folder holds the original.
	Dir string
	// This is the content's file or folder in Dir.
	Name string
	Size int64

	sums map[string][]byte
}

// NewContent writes files in dir.
func NewContent(dir string, files Files) (Content, error) {
	c := Content{Dir: dir, sums: map[string][]byte{}}
	for name, size := range files {
		sum, err := writeRandom(filepath.Join(dir, name), sha256.Sum256([]byte(name)), size)
		if err != nil {
			return Content{}, err
		}
		c.Name, _, _ = strings.Cut(name, "/")
		c.Size += size
		c.sums[name] = sum
	}
	return c, nil
}

// Repeat returns the content of a folder with each file in it n more times. The repeats are
// hard links, so they take space only in a copy of the content.
func (c Content) Repeat(n int) (Content, error) {
	originals := c.sums
	c.sums, c.Size = maps.Clone(originals), c.Size*int64(1+n)
	for name, sum := range originals {
		for i := range n {
			again := fmt.Sprint(name, "-", i+1)
			if err := os.Link(filepath.Join(c.Dir, name), filepath.Join(c.Dir, again)); err != nil {
				return Content{}, err
			}
			c.sums[again] = sum
		}
	}
	return c, nil
}

// Path returns the original file or folder.
func (c Content) Path() string { return filepath.Join(c.Dir, c.Name) }

// Verify fails unless dir holds an intact copy of every file.
func (c Content) Verify(dir string) error {
	for name, want := range c.sums {
		path := filepath.Join(dir, name)
		got, err := sumFile(path)
		if err != nil {
			return err
		}
		if !bytes.Equal(got, want) {
			return fmt.Errorf("%s differs from the original", path)
		}
	}
	return nil
}

func writeRandom(path string, seed [32]byte, size int64) (sum []byte, err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	f, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	hash := sha256.New()
	_, err = io.CopyN(io.MultiWriter(f, hash), rand.NewChaCha8(seed), size)
	return hash.Sum(nil), errors.Join(err, f.Close())
}

func sumFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, f)
	return hash.Sum(nil), err
}
