package overload

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func file(nick, name string) File {
	return File{Nick: nick, Name: name, Words: strings.Fields(name), Record: nick + ":" + name}
}

func TestASearchFindsOurUsersFilesAndThenTheCachedOnes(t *testing.T) {
	s, ann := NewSearches(time.Minute), &User{Source: tracker, Nick: "ann"}
	blue := func(most int) Search { return Search{tracker, []string{"blue"}, most} }
	check := func(second, most int, want string) {
		t.Helper()
		forward, wait := s.Plan(at(second), blue(most))
		var got strings.Builder
		fmt.Fprint(&got, forward, wait)
		for _, f := range s.Find(at(second), blue(most), nil) {
			got.WriteString(", " + f.Record)
		}
		if got.String() != want {
			t.Errorf("got %q, want %q", got.String(), want)
		}
	}
	s.Share(ann, file("ann", "blue sky"))
	s.Share(ann, file("ann", "red sky"))
	check(0, 9, "true true")
	s.Admit(ann)
	s.Cache(epoch, blue(9), []File{file("bob", "red sun")}) // This is the answer to another search.
	check(0, 9, "true true, ann:blue sky")
	s.Cache(epoch, blue(2), []File{file("bob", "blue sea"), file("ann", "blue sky")})
	check(0, 1, "false false, ann:blue sky")
	check(0, 2, "false false, ann:blue sky, bob:blue sea")
	check(0, 9, "true true, ann:blue sky, bob:blue sea")
	s.Cache(at(1), blue(9), []File{file("bob", "blue sea")})
	s.Leave(ann)
	check(2, 99, "false false, bob:blue sea")
	check(40, 9, "true false, bob:blue sea")
	check(70, 9, "true true, bob:blue sea")
	check(4000, 9, "true true")
	if s.shared != 0 {
		t.Errorf("an empty directory counts %d bytes", s.shared)
	}
}
