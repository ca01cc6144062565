package content

import (
	"errors"
	"strings"
	"testing"
)

func TestChecksumsAgreeWithTheirTools(t *testing.T) {
	// These are from sha256sum and git hash-object.
	for _, text := range []string{
		"sha256:5891b5b522d5df086d0ff0b110fbd9d21bb4fc7163af34d08286a2e846f6be03",
		"git-sha1:CE013625030BA8DBA906F756967F9E9CA394464A",
	} {
		sum, err := ParseChecksum(text)
		if err != nil || sum.String() != strings.ToLower(text) {
			t.Fatalf("%s is read as %v, %v", text, sum, err)
		}
		h := sum.NewHash(6)
		h.Write([]byte("hello\n"))
		if err := sum.Verify(h); err != nil {
			t.Error(err)
		}
		h.Write([]byte("!"))
		if _, ok := errors.AsType[*MismatchError](sum.Verify(h)); !ok {
			t.Errorf("%s passes other bytes", text)
		}
	}
}

func TestMalformedChecksumsAreRefused(t *testing.T) {
	for _, text := range []string{"", "sha256", "sha256:", "md5:" + strings.Repeat("0", 32), "sha256:" + strings.Repeat("0", 63), "sha256:" + strings.Repeat("g", 64)} {
		if _, err := ParseChecksum(text); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}

func TestEveryPartOfABlobsNameChangesItsID(t *testing.T) {
	a, b := Checksum{SHA256, "aa"}, Checksum{SHA256, "bb"}
	seen := map[ID]bool{}
	for i, blob := range []Blob{
		BlobByChecksum("https://one:443", a, 1), BlobByChecksum("https://two:443", a, 1), BlobByChecksum("https://one:443", b, 1),
		BlobByChecksum("https://one:443", a, 2), BlobByVersion("https://one:443", a.String(), 1),
		BlobByVersion("u v", "w", 1), BlobByVersion("u", "v w", 1),
	} {
		if seen[blob.ID] {
			t.Errorf("blob %d has the ID of an earlier one", i)
		}
		seen[blob.ID] = true
	}
}

func TestThePieceLengthFollowsTheSize(t *testing.T) {
	for size, want := range map[int64]int64{
		0: 64 << 10, 1: 64 << 10, 2 << 20: 64 << 10, 2<<20 + 1: 128 << 10, 8 << 20: 256 << 10, 64<<20 + 1: 512 << 10, 48 << 20: 256 << 10, 1 << 30: 4 << 20, MaxBlobSize: 4 << 20,
	} {
		if got := (Blob{Size: size}).Layout().PieceLength; got != want {
			t.Errorf("%d bytes have pieces of %d, want %d", size, got, want)
		}
	}
}
