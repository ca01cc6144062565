package overload

import (
	"slices"
	"strings"
	"time"
)

const (
	// maxSearches bounds the cache, to 128 MiB of results at worst.
	maxSearches = 2048
	// MaxFoundBytes bounds the results that are kept of one search.
	MaxFoundBytes = 64 << 10
	// maxSharedBytes bounds the directory of our own users' files. About 100,000 ordinary files fit in it.
	maxSharedBytes = 32 << 20
	// fileOverhead is the bytes that a file takes beyond its text, and wordOverhead is those for each word.
	fileOverhead, wordOverhead = 100, 16
	// MaxFilesEach bounds the files of one user.
	MaxFilesEach = 10_000
)

// A File is a file that one user shares.
type File struct {
	Nick, Name string
	Words      []string // These are the words of its name. A cached result has none.
	Record     string   // It is the file as a search result gives it.
}

func (f File) size() int {
	return fileOverhead + len(f.Record) + 2*len(f.Name) + wordOverhead*len(f.Words)
}

// Matches reports whether the file has all of the words.
func (f File) Matches(words []string) bool {
	return !slices.ContainsFunc(words, func(w string) bool { return !slices.Contains(f.Words, w) })
}

// A Search asks a server for up to Max files that have all of the words. The words are sorted.
type Search struct {
	Source Source
	Words  []string
	Max    int
}

// A SearchKey is the same for searches that differ only in their maximum.
type SearchKey struct {
	source Source
	words  string
}

// Key returns the search's key.
func (q Search) Key() SearchKey { return SearchKey{q.Source, strings.Join(q.Words, " ")} }

type cachedResults struct {
	files []File
	whole bool // These are all the files that the server had.
	at    time.Time
}

// A User is a client that is logged in through us.
type User struct {
	Source Source
	Nick   string

	files []File
	named map[string]bool
}

// File returns the user's file of that name.
func (u *User) File(name string) (File, bool) {
	if !u.named[name] {
		return File{}, false
	}
	return u.files[slices.IndexFunc(u.files, func(f File) bool { return f.Name == name })], true
}

// Files returns the user's files. The caller must not change them.
func (u *User) Files() []File { return u.files }

// Searches holds what the OpenNap service answers from: the files of its own users, and a cache of
// the servers' answers.
type Searches struct {
	life   time.Duration
	users  []*User
	shared int // All users' files take this many bytes.
	cache  *Table[SearchKey, cachedResults]
}

// NewSearches returns an empty Searches, in which a server's answer stays fresh for life.
func NewSearches(life time.Duration) *Searches {
	return &Searches{life: life, cache: NewTable[SearchKey, cachedResults](maxSearches, max(StaleLife, life))}
}

// Size counts the users, and the searches that are cached.
func (s *Searches) Size() (users, cached int) { return len(s.users), s.cache.Len() }

// Expire forgets old answers.
func (s *Searches) Expire(now time.Time) { s.cache.Expire(now) }

// Admit makes a user's files searchable. It replaces any other user who has that nick at the same server.
func (s *Searches) Admit(u *User) {
	s.users = append(slices.DeleteFunc(s.users, func(old *User) bool { return old.Source == u.Source && old.Nick == u.Nick }), u)
}

// User returns the admitted user who has that nick, or nil if there is none.
func (s *Searches) User(source Source, nick string) *User {
	if i := slices.IndexFunc(s.users, func(u *User) bool { return u.Source == source && u.Nick == nick }); i >= 0 {
		return s.users[i]
	}
	return nil
}

// Leave forgets a user, admitted or not.
func (s *Searches) Leave(u *User) {
	s.Unshare(u, func(File) bool { return true })
	s.users = slices.DeleteFunc(s.users, func(other *User) bool { return other == u })
}

// Share adds a file, unless the user has it or there is no room.
func (s *Searches) Share(u *User, f File) {
	if u.named[f.Name] || len(u.files) >= MaxFilesEach || s.shared+f.size() > maxSharedBytes {
		return
	}
	if u.named == nil {
		u.named = map[string]bool{}
	}
	u.files, u.named[f.Name] = append(u.files, f), true
	s.shared += f.size()
}

// Unshare removes the user's files for which chosen is true.
func (s *Searches) Unshare(u *User, chosen func(File) bool) {
	u.files = slices.DeleteFunc(u.files, func(f File) bool {
		if !chosen(f) {
			return false
		}
		s.shared -= f.size()
		delete(u.named, f.Name)
		return true
	})
}

// Cache stores a server's answer. It stores nothing if a file lacks one of the words, because then the answer
// belongs to another search, or the server matches in some way that we do not.
func (s *Searches) Cache(now time.Time, q Search, files []File) {
	kept, size := cachedResults{whole: len(files) < q.Max, at: now}, 0
	for _, f := range files {
		if !f.Matches(q.Words) {
			return
		}
		size += len(f.Record)
		if size > MaxFoundBytes {
			kept.whole = false
			break
		}
		f.Words = nil
		kept.files = append(kept.files, f)
	}
	if old, ok := s.cache.Get(now, q.Key()); !ok || kept.whole || len(kept.files) >= len(old.files) || now.Sub(old.at) >= s.life/2 {
		s.cache.Put(now, q.Key(), kept)
	}
}

// Plan says whether a search must be forwarded to the server, and whether its client should wait for the answer. A
// cached answer that is half expired is renewed without making the client wait.
func (s *Searches) Plan(now time.Time, q Search) (pass, wait bool) {
	f, ok := s.cache.Get(now, q.Key())
	wait = !ok || now.Sub(f.at) >= s.life || !f.whole && len(f.files) < q.Max
	return wait || now.Sub(f.at) >= s.life/2, wait
}

// Find returns up to q.Max files, with those of our own users first and the server's after them. The server's
// files are taken from fresh if that is not nil, and otherwise from the cache, however stale.
func (s *Searches) Find(now time.Time, q Search, fresh []File) (files []File) {
	given := map[[2]string]bool{}
	add := func(f File) {
		if id := [2]string{f.Nick, f.Name}; len(files) < q.Max && !given[id] {
			files, given[id] = append(files, f), true
		}
	}
	for _, u := range s.users {
		for i := 0; u.Source == q.Source && i < len(u.files) && len(files) < q.Max; i++ {
			if u.files[i].Matches(q.Words) {
				add(u.files[i])
			}
		}
	}
	if fresh == nil {
		cached, _ := s.cache.Get(now, q.Key())
		fresh = cached.files
	}
	for _, f := range fresh {
		add(f)
	}
	return files
}
