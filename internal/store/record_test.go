package store

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"hither/internal/store/localfs"
)

// recorded returns a download that has both pieces of one file, and the first of another's two.
func recorded(t *testing.T) (*fixture, *Record) {
	x := newFixture(t, t.TempDir(), 4, plain("t/sub/whole", "aaaabbbb"), plain("t/part", "ccccdddd"))
	s := x.open("....")
	x.fetch(s, 0, 1, 2)
	r, err := s.Record(true)
	must(t, err)
	must(t, s.Close())
	return x, r
}

// corrupt changes a file's first byte, and moves the time of its last change by so much.
func corrupt(t *testing.T, path string, later time.Duration) {
	before, err := os.Stat(path)
	must(t, err)
	data, err := os.ReadFile(path)
	must(t, err)
	data[0]++
	must(t, os.WriteFile(path, data, 0o666))
	must(t, os.Chtimes(path, time.Time{}, before.ModTime().Add(later)))
}

func (x *fixture) expectHave(r *Record, want ...bool) {
	x.t.Helper()
	x.record = r
	s, err := x.tryOpen(false)
	must(x.t, err)
	must(x.t, s.Close())
	if got := s.Have(); !slices.Equal(got, want) {
		x.t.Fatalf("have %v, want %v", got, want)
	}
}

// A record that lies about a piece shows that the piece is not hashed.
func TestARecordSparesTheHashing(t *testing.T) {
	x, r := recorded(t)
	whole := filepath.Join(x.dir, "t/sub/whole")
	corrupt(t, whole, 0)
	corrupt(t, filepath.Join(x.staging(), "1"), 0)
	found, err := os.Stat(whole)
	must(t, err)
	r.Files[0].Stamp = localfs.StampOf(found)
	x.expectHave(r, true, true, true, false)
	x.expectHave(nil, false, true, false, false)
}

func TestARecordSurvivesItsEncoding(t *testing.T) {
	_, r := recorded(t)
	data, err := json.Marshal(r)
	must(t, err)
	var again Record
	must(t, json.Unmarshal(data, &again))
	if !again.Equal(r) || !again.Owns(0) || again.Owns(1) {
		t.Errorf("%s reads as %+v", data, again)
	}
}

func TestAStagedFileThatWasWrittenToAtRestIsNeitherSentNorFinished(t *testing.T) {
	for _, use := range []func(*fixture, *Files) error{
		func(_ *fixture, s *Files) error { return s.ReadAt(make([]byte, 2), 8) },
		func(x *fixture, s *Files) error { return x.tryFetch(s, 3) },
	} {
		x, r := recorded(t)
		corrupt(t, filepath.Join(x.staging(), "1"), time.Minute)
		x.record = r
		s := x.open("xxx.")
		wantError(t, use(x, s), "another program wrote to its unfinished copy")
		x.close(s)
		x.expect(listing{"t/sub/whole": "aaaabbbb"})
		have := "xx.."
		if len(visible(t, x.staging())["1"]) == 8 { // The last piece was written before the damage was found.
			have = "xx.x"
		}
		x.finish(x.open(have))
	}
}

func TestANewStagingFolderIsHashedDespiteTheRecord(t *testing.T) {
	x, r := recorded(t)
	must(t, os.RemoveAll(x.staging()))
	s := x.open("xx..")
	must(t, s.WriteAt([][]byte{[]byte("????")}, 8))
	must(t, s.Close())
	// The clock of a file system may not have moved since the first was made.
	must(t, os.Chtimes(filepath.Join(x.staging(), "version"), time.Time{}, time.Now().Add(time.Minute)))
	x.expectHave(r, true, true, false, false)
}
