// Package opennap has a small OpenNap server, its clients, and the experiment of Shi, Wakamiya
// and Murata on which the shield is tested. It shares no code with the shield, so that each
// checks the other's reading of the protocol.
package opennap

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// These are the types of message.
const (
	failure, login, loginAck           = 0, 2, 3
	share, search, result, searchEnd   = 100, 200, 201, 202
	download, downloadAck, unavailable = 203, 204, 206
)

const (
	// Password is the only password that the server accepts.
	Password = "secret"
	// MaxResults is the most results that the server gives for a search.
	MaxResults = 100
)

var (
	shareText    = regexp.MustCompile(`^"([^"]*)" (\S+) \d+ \d+ \d+ \d+$`)
	searchText   = regexp.MustCompile(`^FILENAME CONTAINS "([^"]*)" MAX_RESULTS (\d+)`)
	downloadText = regexp.MustCompile(`^(\S+) "([^"]*)"$`)
)

func frame(kind int, text string) []byte {
	return append([]byte{byte(len(text)), byte(len(text) >> 8), byte(kind), byte(kind >> 8)}, text...)
}

func receive(r io.Reader) (kind int, text string, err error) {
	var header struct{ Length, Kind uint16 }
	if err := binary.Read(r, binary.LittleEndian, &header); err != nil {
		return 0, "", err
	}
	body := make([]byte, header.Length)
	_, err = io.ReadFull(r, body)
	return int(header.Kind), string(body), err
}

type file struct{ name, md5, registration string }

type user struct {
	nick, port, link string
	ip               uint32
	files            []file
}

// An Arrival is a search that reached the server.
type Arrival struct {
	At   time.Time
	From netip.Addr
}

// A Server is a directory that works on one search at a time.
type Server struct {
	cost     time.Duration
	listener net.Listener
	working  sync.Mutex

	mu       sync.Mutex
	users    map[string]*user
	conns    []net.Conn
	arrivals []Arrival
}

// Serve starts a server that spends cost on each search. The caller must Close it.
func Serve(l net.Listener, cost time.Duration) *Server {
	s := &Server{cost: cost, listener: l, users: map[string]*user{}}
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			s.mu.Lock()
			s.conns = append(s.conns, conn)
			s.mu.Unlock()
			go s.serve(conn)
		}
	}()
	return s
}

// Close ends the server and its connections.
func (s *Server) Close() {
	s.listener.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		conn.Close()
	}
}

// Arrivals returns the searches so far.
func (s *Server) Arrivals() []Arrival {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.arrivals)
}

// Matches returns the results that a search for a word would have now.
func (s *Server) Matches(word string, most int) (results []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, nick := range slices.Sorted(maps.Keys(s.users)) {
		u := s.users[nick]
		for _, f := range u.files {
			if len(results) < min(most, MaxResults) && strings.Contains(" "+f.name+" ", " "+word+" ") {
				results = append(results, fmt.Sprintf("%s %s %d %s", f.registration, u.nick, u.ip, u.link))
			}
		}
	}
	return results
}

func (s *Server) serve(conn net.Conn) {
	defer conn.Close()
	from, r := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap(), bufio.NewReader(conn)
	kind, text, err := receive(r)
	f := strings.Fields(text)
	if err != nil || kind != login || len(f) < 5 || f[1] != Password {
		// The client may have left.
		_, _ = conn.Write(frame(failure, "Invalid Password"))
		return
	}
	u := &user{nick: f[0], port: f[2], link: f[len(f)-1], ip: binary.LittleEndian.Uint32(from.AsSlice())}
	s.mu.Lock()
	s.users[u.nick] = u
	s.mu.Unlock()
	_, err = conn.Write(frame(loginAck, u.nick+"@server"))
	for err == nil {
		kind, text, err = receive(r)
		if err == nil {
			_, err = conn.Write(s.answer(u, from, kind, text))
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users[u.nick] == u {
		delete(s.users, u.nick)
	}
}

func (s *Server) answer(u *user, from netip.Addr, kind int, text string) (reply []byte) {
	s.mu.Lock()
	if kind == search {
		s.arrivals = append(s.arrivals, Arrival{time.Now(), from})
		s.mu.Unlock()
		return s.search(text)
	}
	defer s.mu.Unlock()
	if m := shareText.FindStringSubmatch(text); kind == share && m != nil {
		u.files = append(u.files, file{m[1], m[2], text})
	}
	if m := downloadText.FindStringSubmatch(text); kind == download && m != nil {
		if owner := s.users[m[1]]; owner != nil {
			if i := slices.IndexFunc(owner.files, func(f file) bool { return f.name == m[2] }); i >= 0 {
				return frame(downloadAck, fmt.Sprintf(`%s %d %s "%s" %s %s`, owner.nick, owner.ip, owner.port, m[2], owner.files[i].md5, owner.link))
			}
		}
		return frame(unavailable, text)
	}
	return nil
}

func (s *Server) search(text string) (reply []byte) {
	s.working.Lock()
	defer s.working.Unlock()
	time.Sleep(s.cost)
	if m := searchText.FindStringSubmatch(text); m != nil {
		// The pattern admits only digits, and Matches bounds the number.
		most, _ := strconv.Atoi(m[2])
		for _, found := range s.Matches(m[1], most) {
			reply = append(reply, frame(result, found)...)
		}
	}
	return append(reply, frame(searchEnd, "")...)
}
