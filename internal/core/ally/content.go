package ally

import (
	"fmt"
	"iter"
	"path"
	"slices"
	"strings"
)

// A Kind is a type of content.
type Kind string

// Other is the kind of a file whose extension says nothing.
const Other Kind = "other"

var kinds = []struct {
	kind       Kind
	extensions string
}{
	{"audio", "aac aif aiff alac ape flac m4a m4b mka mp3 oga ogg opus wav wma wv"},
	{"video", "3gp avi flv m2ts m4v mkv mov mp4 mpeg mpg ogv ts vob webm wmv"},
	{"picture", "avif bmp gif heic jpeg jpg png svg tif tiff webp"},
	{"document", "azw3 cbr cbz djvu doc docx epub html md mobi odt pdf rtf txt"},
	{"archive", "7z bz2 gz rar tar tgz xz zip zst"},
	{"software", "apk appimage deb dmg exe img iso msi ova pkg qcow2 rpm vhd vhdx vmdk"},
	{"model", "ckpt gguf h5 onnx pt pth safetensors tflite"},
	{Other, ""},
}

// ParseKind reads the name of a kind.
func ParseKind(s string) (Kind, error) {
	var names []string
	for _, k := range kinds {
		if strings.EqualFold(s, string(k.kind)) {
			return k.kind, nil
		}
		names = append(names, string(k.kind))
	}
	return "", fmt.Errorf("type %.20q is not one of %s", s, strings.Join(names, ", "))
}

// Content is what a rule may depend on. The zero Content is not known yet.
type Content struct {
	Kind Kind
	Size int64
}

// Describe returns the Content that files with these names and sizes make. Its kind is the one with the
// most bytes, so a film with subtitles and a poster is video.
func Describe(files iter.Seq2[string, int64]) Content {
	kindOf := map[string]int{}
	for i, k := range kinds {
		for extension := range strings.FieldsSeq(k.extensions) {
			kindOf["."+extension] = i
		}
	}
	var c Content
	bytes := make([]int64, len(kinds))
	for name, size := range files {
		i, known := kindOf[strings.ToLower(path.Ext(name))]
		if !known {
			i = len(kinds) - 1
		}
		bytes[i] += size
		c.Size += size
	}
	c.Kind = kinds[slices.Index(bytes, slices.Max(bytes))].kind
	return c
}
