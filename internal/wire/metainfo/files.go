package metainfo

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"hither/internal/base/bitset"
	"hither/internal/wire/bencode"
)

// A File is one entry of a torrent.
type File struct {
	// Path is relative to the download folder and starts with the torrent's
	// name. It is valid UTF-8 but otherwise as the torrent says, so it is NOT
	// safe for disk: an element may be empty or "..", or hold a slash, and two
	// files may have one path.
	Path []string
	// Undecoded is the Path that the file has without the torrent's declared encoding, as
	// when it is fetched by a magnet link. It is nil if the declaration changes nothing.
	Undecoded []string

	Offset, Size int64 // Offset is the sum of the sizes of the files before this one.

	Pad        bool // A pad is zeros that align the next file. It is never stored.
	Executable bool

	// Link is the target of a symbolic link, relative to the torrent's own
	// folder and no safer than Path. A link has no size.
	Link []string
}

const (
	// bitCometPad starts the name of a pad file made before BEP 47.
	bitCometPad = "_____padding_file_"
	// padFolder is where BEP 47 puts pad files for clients that store them.
	padFolder = ".pad"
	// elementOverhead is the memory of a string apart from its bytes.
	elementOverhead = 16
)

var errTooDeep = fmt.Errorf("a path in the torrent is more than %d levels deep, which is the limit", MaxPathDepth)

// A fileList collects files, and checks the limits as each is added.
type fileList struct {
	files     []File
	roots     [][]byte // roots has each file's Merkle root, if the files come from a file tree.
	length    int64
	pathBytes int

	// These say which names came from a key that ends in .utf-8, and so need no decoding.
	utf8Name  bool
	utf8Paths bitset.Set // The set holds indexes of files.
}

// addV1 adds the files of a BEP 3 info dictionary.
func (l *fileList) addV1(name string, info bencode.Value) error {
	files := info.Get("files")
	if !files.IsList() {
		if files != nil && info.Get("length") == nil {
			return errors.New(`the torrent's "files" is not a list`)
		}
		return l.add([]string{name}, info)
	}
	for entry := range files.Items() {
		path, err := l.pathV1(name, entry)
		if err != nil {
			return err
		}
		if err := l.add(path, entry); err != nil {
			return err
		}
	}
	return nil
}

// pathV1 returns the path of an entry of "files".
func (l *fileList) pathV1(name string, entry bencode.Value) ([]string, error) {
	path := elements(entry.Get("path.utf-8"))
	if path != nil && utf8.ValidString(strings.Join(path, "/")) {
		l.utf8Paths.Add(len(l.files))
	} else if plain := elements(entry.Get("path")); plain != nil {
		path = plain
	}
	if path == nil {
		if attr, _ := entry.Get("attr").Text(); !strings.Contains(attr, "p") {
			return nil, fmt.Errorf(`file %d of the torrent has no "path", or one that is not a list of names`, len(l.files)+1)
		}
		size, _ := entry.Get("length").Int()
		path = []string{padFolder, strconv.FormatInt(size, 10)}
	}
	return slices.Concat([]string{name}, path), nil
}

// addV2 adds the files of a BEP 52 file tree.
func (l *fileList) addV2(name string, tree bencode.Value) error {
	// The tree of a single file holds just that file, under the torrent's name.
	only := tree.Get(name)
	if file := only.Get(""); file.IsDict() && len(tree) == len(bencode.Dict{name: only}.Encode()) {
		return l.addLeaf([]string{name}, file)
	}
	return l.addFolder([]string{name}, tree)
}

func (l *fileList) addFolder(path []string, folder bencode.Value) error {
	if len(path) > MaxPathDepth {
		return errTooDeep
	}
	for key, node := range folder.Entries() {
		var err error
		switch {
		case !node.IsDict():
			err = fmt.Errorf("entry %.80q of the torrent's file tree is neither a file nor a folder", key)
		case len(key) > 0:
			err = l.addFolder(append(path, string(key)), node)
		case len(path) == 1:
			err = errors.New("the torrent's file tree has a file without a name")
		default:
			err = l.addLeaf(slices.Clone(path), node)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *fileList) addLeaf(path []string, entry bencode.Value) error {
	root, _ := entry.Get("pieces root").Bytes()
	l.roots = append(l.roots, root)
	return l.add(path, entry)
}

// add adds the file whose length and attributes are in entry, and keeps the slice path.
func (l *fileList) add(path []string, entry bencode.Value) error {
	attr, _ := entry.Get("attr").Text()
	base := path[len(path)-1]
	size, sized := entry.Get("length").Int()
	f := File{
		Path:       path,
		Offset:     l.length,
		Size:       size,
		Pad:        len(path) > 1 && (strings.Contains(attr, "p") || strings.HasPrefix(base, bitCometPad)),
		Executable: strings.Contains(attr, "x"),
	}
	if strings.Contains(attr, "l") && size == 0 {
		f.Link = elements(entry.Get("symlink path"))
	}
	for _, element := range slices.Concat(path, f.Link) {
		l.pathBytes += len(element) + elementOverhead
	}
	switch {
	case !sized && f.Link == nil:
		return fmt.Errorf(`the "length" of file %.80q in the torrent is missing or not a 64-bit number`, base)
	case size < 0:
		return fmt.Errorf("file %.80q in the torrent has the negative length %d", base, size)
	case size > MaxLength-l.length:
		return fmt.Errorf("file %.80q takes the torrent past %d TiB, which is the limit", base, MaxLength>>40)
	case len(path) > MaxPathDepth || len(f.Link) > MaxPathDepth:
		return errTooDeep
	case len(l.files) == MaxFiles:
		return fmt.Errorf("the torrent has more than %d files, which is the limit", MaxFiles)
	case l.pathBytes > MaxPathBytes:
		return fmt.Errorf("the torrent's paths take more than %d MiB in all, which is the limit", MaxPathBytes>>20)
	}
	l.files = append(l.files, f)
	l.length += size
	return nil
}

// elements returns a list of strings, or nil if it is empty or anything else.
// It stops once it has enough to show that the path is too deep.
func elements(list bencode.Value) []string {
	var path []string
	for item := range list.Items() {
		element, ok := item.Text()
		if !ok {
			return nil
		}
		path = append(path, element)
		if len(path) > MaxPathDepth {
			break
		}
	}
	return path
}
