package main

import (
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
)

var aDate = time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC)

func TestTargets(t *testing.T) {
	got, err := parseTargets([]string{"linux/arm64", "windows/amd64", "linux/arm64"})
	if want := []target{{"linux", "arm64"}, {"windows", "amd64"}}; err != nil || !slices.Equal(got, want) {
		t.Fatalf("got %v, %v; want %v", got, err, want)
	}
	if name := got[1].binaryName(); name != "hither-windows-amd64.exe" {
		t.Errorf("the binary for Windows is %s", name)
	}
	for _, bad := range []string{"", "linux", "linux/", "/amd64", "linux/arm/v7", "linux/amd64,darwin/arm64"} {
		if _, err := parseTargets([]string{bad}); err == nil || !strings.Contains(err.Error(), "like linux/amd64") {
			t.Errorf("%q: got %v", bad, err)
		}
	}
}

func TestManualPage(t *testing.T) {
	cmd := &cobra.Command{
		Use: "get SOURCE", Short: "Fetch it",
		Long:    "It takes a\n.torrent file.\n\nStates:\n  up    serving",
		Example: `  hither get 'a b' --dir C:\new`,
	}
	cmd.Flags().StringP("dir", "d", ".", "put it in `DIR`")
	root := &cobra.Command{Use: "hither"}
	root.PersistentFlags().Bool("json", false, ".json lines")
	root.AddCommand(cmd)

	const want = `.TH HITHER-GET 1 2026-03-02 Hither "Hither Manual"
.nh
.ad l
.SH NAME
hither\-get \- Fetch it
.SH SYNOPSIS
.B "hither get"
SOURCE [flags]
.SH DESCRIPTION
It takes a
\&.torrent file.
.PP
.EX
States:
  up    serving
.EE
.SH OPTIONS
.TP
.B "\-d, \-\-dir DIR"
put it in DIR (default \(dq.\(dq)
.TP
.B "\-h, \-\-help"
help for get
.TP
.B "\-\-json"
\&.json lines
.SH EXAMPLES
.EX
  hither get \(aqa b\(aq \-\-dir C:\enew
.EE
.SH SEE ALSO
.B "hither(1)"
`
	if got := manualPage(cmd, aDate); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestHelpIsMadeFromTheRealCommands(t *testing.T) {
	dir := t.TempDir()
	if err := writeHelp(dir, aDate); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"hither.1.gz":            `hither\-daemon(1)`,
		"hither-daemon.1.gz":     `\-\-api ADDR:PORT`,
		"hither-geo-update.1.gz": `hither\-geo(1)`,
		"bash":                   "__start_hither hither",
		"zsh":                    "#compdef hither",
		"fish":                   "complete -c hither",
	} {
		if !strings.Contains(readUnpacked(t, filepath.Join(dir, name)), want) {
			t.Errorf("%s lacks %s", name, want)
		}
	}
}

func readUnpacked(t *testing.T, path string) string {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var r io.Reader = file
	if filepath.Ext(path) == ".gz" {
		r, err = gzip.NewReader(file)
		if err != nil {
			t.Fatal(err)
		}
	}
	data, err := io.ReadAll(r)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// writeFiles returns a new folder with these files, each of which holds "abc".
func writeFiles(t *testing.T, names ...string) string {
	t.Helper()
	dir := t.TempDir()
	for _, name := range names {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("abc"), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestChecksums(t *testing.T) {
	const abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
	dir := writeFiles(t, "a", "b")
	got, err := checksums([]string{filepath.Join(dir, "b"), filepath.Join(dir, "a")})
	if want := abc + "  a\n" + abc + "  b\n"; err != nil || got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestEveryModuleNeedsALicence(t *testing.T) {
	if got, err := licenceIn(writeFiles(t, "License.md", "NOTICE", "go.mod")); err != nil || string(got) != "abc\nabc\n" {
		t.Errorf("got %q, %v; want the licence and the notice", got, err)
	}
	if _, err := licenceIn(writeFiles(t, "go.mod")); err == nil {
		t.Error("a module without a licence passed")
	}
}
