package tracker

import (
	"context"
	"encoding/base32"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"hither/internal/base/watch"
	"hither/internal/core/index"
)

const otherKey = "fedcba9876543210-_"

func TestListsAsPeopleSaveThem(t *testing.T) {
	keys := strings.NewReplacer("$1", passkey, "$2", otherKey)
	for _, content := range []string{
		"$1\n$2",
		"\ufeff# staff\r\n\r\n $1 \r\n$2\r\n$1\r\n",
		"$1 alice\n\"$2\",bob # since-the-first-of-may\n,,\n",
		"Passkeys\n$1\n$2\n",
		"Our users\n\nname;Pass key\n\"christopher; robin\";$1\nalexandra-robinson; $2 # new\n",
		"```csv\nkey,note\n$1,\"see\nalexandra-robinson\n\"\n$2,12\" disc\n```\n",
		"sep=,\nuser,key,\nalice,$1,\nuser,key,\nbob,$2,\n",
	} {
		list, err := LoadPasskeys(writeFile(t, keys.Replace(content)))
		if err != nil || !maps.Equal(list.members(), map[string]bool{passkey: true, otherKey: true}) {
			t.Errorf("%q was misread: %v", content, err)
		}
	}
	hash := torrent.String()
	for _, content := range []string{
		strings.ToUpper(hash), base32.StdEncoding.EncodeToString(torrent[:]), hash + strings.Repeat("0", 24),
		"magnet:?xt=urn:btih:" + hash + "&dn=a", "name,info_hash\nmy film," + hash,
		"\xff\xfe" + strings.Join(strings.Split(hash+"\n", ""), "\x00") + "\x00",
	} {
		list, err := LoadAllowList(writeFile(t, content))
		if err != nil || !maps.Equal(list.members(), map[index.Hash]bool{index.Hash(torrent): true}) {
			t.Errorf("%q was misread: %v", content, err)
		}
	}
}

func TestBadRowsAreNamedButNoPasskeyIs(t *testing.T) {
	for content, want := range map[string]string{
		passkey + "\n\nsecret\n":                     "list line 3: a passkey has 16 to 128",
		"secret\n" + passkey:                         "list line 1: a passkey has 16 to 128",
		"secret/secret/secret":                       "list line 1: a passkey has only letters",
		"secretary-of-state," + passkey:              "list line 1: the passkey must come first",
		"name,passkey\nsecretary-of-state,":          "list line 2: the passkey is missing from column 2",
		"key,note\n" + passkey + ",\"a\nb\"\nsecret": "list line 4: a passkey has 16 to 128",
		"PK\x03\x04\x14\x00":                         "list: it is not a text file",
	} {
		_, err := LoadPasskeys(writeFile(t, content))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") || strings.Contains(err.Error(), passkey) {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
	if _, err := LoadAllowList(writeFile(t, torrent.String()+"\n1.23E+39\n")); err == nil || !strings.Contains(err.Error(), `list line 2: "1.23E+39" is not an info-hash`) {
		t.Errorf("got %v", err)
	}
}

func TestEveryKeyIsReadAndNothingElse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want, content := map[string]bool{}, ""
		for _, key := range rapid.SliceOf(rapid.StringMatching(`[a-zA-Z0-9_-]{16,40}`)).Draw(t, "keys") {
			want[key] = true
			quote := rapid.SampledFrom([]string{"", " ", `"`, "'"}).Draw(t, "quote")
			content += rapid.StringMatching(`(#.*\n|\n)?`).Draw(t, "before") + quote + key + quote + rapid.StringMatching(`([ ,;\t][a-zé]{0,9})?( #.*)?\n`).Draw(t, "after")
		}
		if got, err := passkeyFormat.parseRows(content); err != nil || !maps.Equal(got, want) {
			t.Errorf("got %v, %v", slices.Sorted(maps.Keys(got)), err)
		}
	})
}

func FuzzRows(f *testing.F) {
	f.Add("title\nname;key\n\"a;\";" + passkey + "\n#\n")
	f.Add(torrent.String() + " name\nmagnet:?xt=urn:btmh:1220")
	f.Fuzz(func(t *testing.T, content string) {
		keys, _ := passkeyFormat.parseRows(content)
		for key := range keys {
			if len(key) < minPasskey || !strings.Contains(content, key) {
				t.Errorf("read the passkey %q", key)
			}
		}
		if _, err := allowFormat.parseRows(content); err != nil && !strings.HasPrefix(err.Error(), "line ") {
			t.Errorf("the error has no line: %v", err)
		}
	})
}

func TestAFailedReloadAdmitsNoOneButStillRevokes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := writeFile(t, passkey)
		keys, err := LoadPasskeys(path)
		check(t, err)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go keys.Follow(ctx, slog.New(slog.DiscardHandler), "")
		expect := func(change error, good bool, want ...string) {
			t.Helper()
			check(t, change)
			time.Sleep(3 * watch.Interval)
			if got := slices.Collect(maps.Keys(keys.members())); !slices.Equal(got, want) || (keys.reloadErr() == nil) != good {
				t.Errorf("got %v and %v, want %v", got, keys.reloadErr(), want)
			}
		}
		expect(os.WriteFile(path, []byte(otherKey+"\nshort\nalice,\""+passkey+"\""), 0o600), false, passkey)
		expect(os.WriteFile(path, []byte("<html>"), 0o600), false, passkey)
		expect(os.Remove(path), false, passkey)
		expect(os.WriteFile(path, []byte(otherKey+"\nshort\n# "+passkey), 0o600), false)
		expect(os.WriteFile(path, []byte(otherKey), 0o600), true, otherKey)
		expect(os.WriteFile(path, nil, 0o600), true)
	})
}
