package names

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"hither/internal/content"
	"hither/internal/store/dirtest"
)

var windowsRules = Rules{Windows: true, FoldCase: true}

func TestClean(t *testing.T) {
	staging := ".hither-" + strings.Repeat("aB", 20)
	for _, c := range []struct{ in, unix, windows string }{
		{"Köln 1.txt", "Köln 1.txt", "Köln 1.txt"},
		{"", "_", "_"},
		{"..", "_", "_"},
		{"/etc/passwd", "_etc_passwd", "_etc_passwd"},
		{`C:\x`, "C:_x", "C__x"},
		{"a\x00b\n", "a_b_", "a_b_"},
		{"Con.tar.gz", "Con.tar.gz", "_Con.tar.gz"},
		{"console", "console", "console"},
		{".. ", ".. ", ".._"},
		{staging, "_" + staging, "_" + staging},
		{strings.Repeat("é", 200) + ".mkv", strings.Repeat("é", 125) + ".mkv", strings.Repeat("é", 125) + ".mkv"},
	} {
		if unix, windows := (Rules{}).clean(c.in), windowsRules.clean(c.in); unix != c.unix || windows != c.windows {
			t.Errorf("%q becomes %q and on Windows %q; want %q and %q", c.in, unix, windows, c.unix, c.windows)
		}
	}
}

func nameAll(rules Rules, paths [][]string) (names []string) {
	tree := NewTree(rules)
	for _, path := range paths {
		names = append(names, filepath.ToSlash(tree.Add(path).Path()))
	}
	return names
}

func TestCollisions(t *testing.T) {
	got := nameAll(windowsRules, [][]string{{"a.txt"}, {"a.txt"}, {"A.TXT"}, {"d"}, {"d", "x"}, {"d", "y"}, {"e", "x"}, {"e"}})
	if want := []string{"a.txt", "a.2.txt", "A.3.TXT", "d", "d.2/x", "d.2/y", "e/x", "e.2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// checkNames fails unless every path gets a local name that no other file has,
// as its own or as a folder's.
func checkNames(t dirtest.T, rules Rules, paths [][]string) {
	names := nameAll(rules, paths)
	for i, name := range names {
		elements := strings.Split(name, "/")
		tooLong := slices.ContainsFunc(elements, func(e string) bool { return len(e) > maxName })
		if tooLong || len(elements) != len(paths[i]) || slices.Contains(elements, "..") || name[0] == '/' || !utf8.ValidString(name) {
			t.Fatalf("%q is named %q", paths[i], name)
		}
		for j, other := range names {
			if i != j && strings.HasPrefix(rules.key(other+"/"), rules.key(name+"/")) {
				t.Fatalf("%q collides with %q", name, other)
			}
		}
	}
}

func TestEveryPathGetsASafeNameOfItsOwn(t *testing.T) {
	long := strings.Repeat("x", 300)
	element := rapid.OneOf(rapid.SampledFrom([]string{"", ".", "..", "_", "a", "A", "a.2", "/", long, long + "y"}), rapid.String())
	rapid.Check(t, func(t *rapid.T) {
		rules := rapid.SampledFrom([]Rules{{}, windowsRules}).Draw(t, "rules")
		checkNames(t, rules, rapid.SliceOf(rapid.SliceOfN(element, 1, 3)).Draw(t, "paths"))
	})
}

func TestTheQuickTestOfNamesMissesNone(t *testing.T) {
	for _, paths := range [][2]string{{"t/a", "t/b:"}, {"t/a", "t/A"}, {"t/d/a", "t/D/b"}, {"t/a", "t/nul.txt"}, {"t/a./b", "t/c"}} {
		if !dependsOnRules([]content.File{{Path: strings.Split(paths[0], "/")}, {Path: strings.Split(paths[1], "/")}}) {
			t.Errorf("%q passes", paths)
		}
	}
}

func FuzzNames(f *testing.F) {
	f.Add("a,..;a;A,nul.,/", true)
	f.Fuzz(func(t *testing.T, list string, windows bool) {
		var paths [][]string
		for path := range strings.SplitSeq(list, ";") {
			paths = append(paths, strings.Split(path, ","))
		}
		checkNames(t, Rules{windows, windows}, paths)
	})
}
