package keys

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

const secret = "0123456789abcdef#123456789abcdef"

func parse(t *testing.T, content string) *Ring {
	t.Helper()
	ring, err := Parse([]byte(content))
	if err != nil {
		t.Fatalf("%q: %v", content, err)
	}
	return ring
}

// accepts reports whether a ring opens what another has sealed.
func accepts(r, other *Ring) bool { return string(r.Open(other.Seal([]byte("hello")))) == "hello" }

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(secret + "\r\n")) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	plain := parse(t, secret)
	for _, content := range []string{secret + "\n", "\ufeff" + secret + "\r\n", "\n  # ours\r\n\t" + secret + "  # since May\n\n", secret + "\u00a0\r", string(wide)} {
		if ring := parse(t, content); ring.Len() != 1 || !accepts(plain, ring) {
			t.Errorf("%q gives another key", content)
		}
	}
}

func TestBadFilesAreRefusedWithoutShowingThem(t *testing.T) {
	for content, want := range map[string]string{
		"":                                     "no secret",
		"# only a comment\n":                   "no secret",
		secret + "\n\nhunter2\n":               "line 3: a secret needs at least 32 characters, and this has 7",
		strings.Repeat(secret+"\n", MaxKeys+1): "line 9",
		secret + "\x00":                        "as text",
		strings.Repeat(secret, maxFile):        "no key file",
	} {
		path := filepath.Join(t.TempDir(), "key")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := Load(path)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), secret) {
			t.Errorf("%.40q: got %v, want %q", content, err, want)
		}
	}
}

func TestAChangedOrCutDatagramDoesNotOpen(t *testing.T) {
	ring := parse(t, secret)
	sealed := ring.Seal([]byte("hello"))
	for i := range sealed {
		sealed[i] ^= 1
		changed := ring.Open(sealed)
		sealed[i] ^= 1
		if changed != nil || ring.Open(sealed[:i]) != nil {
			t.Errorf("it opens with a fault at byte %d", i)
		}
	}
}

func TestHostsOneStepOfARotationApartAcceptEachOther(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, []byte("# ours\r\n"+secret), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := Rotate(path, Retire); err == nil {
		t.Error("a rotation began with its last step")
	}
	first := parse(t, secret)
	before, content := first, []byte(nil)
	for _, step := range Steps {
		if err := Rotate(path, step); err != nil {
			t.Fatal(err)
		}
		content, _ = os.ReadFile(path)
		after := parse(t, string(content))
		if !accepts(before, after) || !accepts(after, before) {
			t.Errorf("the step %s parts the hosts", step)
		}
		before = after
	}
	if before.Len() != 1 || accepts(before, first) || !strings.HasPrefix(string(content), "# ours\n") {
		t.Errorf("the file ends as %q", content)
	}
}
