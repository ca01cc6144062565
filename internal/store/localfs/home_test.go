//go:build unix

package localfs

import (
	"os"
	"os/user"
	"testing"
)

func TestExpandHome(t *testing.T) {
	root, err := user.Lookup("root")
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	for _, name := range []string{"~", "~drafts"} {
		if err := os.Mkdir(name, 0o755); err != nil {
			t.Fatal(err)
		}
	}
	const refused = ""
	for _, c := range []struct{ home, path, want string }{
		{"/home/ann", "~", "/home/ann"},
		{"/home/ann/", "~/Downloads/", "/home/ann/Downloads/"},
		{"/", "~/Downloads", "/Downloads"},
		{"/home/ann", "./~/x", "./~/x"},
		{"/home/ann", "a/~/b", "a/~/b"},
		{"", "~root/x", root.HomeDir + "/x"},
		{"/home/ann", "~drafts/x", "~drafts/x"},
		{"/home/ann", "~no-such-user/x", refused},
		{"", "~/x", refused},
		{"~", "~/x", refused},
	} {
		t.Setenv("HOME", c.home)
		if got, err := ExpandHome(c.path); got != c.want || (err != nil) != (c.want == refused) {
			t.Errorf("%q with the home %q gives %q and %v, want %q", c.path, c.home, got, err, c.want)
		}
	}
}
