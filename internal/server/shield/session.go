package shield

import (
	"bufio"
	"context"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"hither/internal/core/overload"
	"hither/internal/wire/napster"
)

const (
	// loginTimeout is how long a client may stay without logging in.
	loginTimeout = time.Minute
	// writeTimeout ends a connection whose other side does not read.
	writeTimeout = 30 * time.Second
	// redialEvery is how often a session looks for a server that it has lost.
	redialEvery = 10 * time.Second
)

// A session is one OpenNap client's connection. It has one of its own to the server, over
// which everything passes but the searches and downloads that we can answer. So the server
// still checks passwords, and peers outside still find the files inside.
type session struct {
	*searches
	post   *post
	client net.Conn
	addr   netip.Addr
	work   sync.WaitGroup

	dialled time.Time // belongs to the goroutine that reads the client

	// These are guarded by searches.mu.
	greeting napster.Message // the login, to send again
	login    napster.Login
	user     *overload.User // nil before a login
	admitted bool
	line     *line // nil while the server is away
}

// A line is a connection to the server.
type line struct {
	net.Conn
	flights []*flight // in the order sent; guarded by searches.mu
	verdict chan struct{}
}

// send writes whole messages, which a net.Conn keeps apart from another goroutine's. It
// closes a connection that fails, which ends its reader.
func send(conn net.Conn, messages ...napster.Message) {
	var b []byte
	for _, m := range messages {
		b = m.Append(b)
	}
	err := conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if err == nil {
		_, err = conn.Write(b)
	}
	if err != nil {
		conn.Close()
	}
}

func (s *session) run(ctx context.Context) {
	defer s.leave()
	defer s.work.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	_ = s.client.SetReadDeadline(time.Now().Add(loginTimeout)) // a closed connection fails the read
	for from := bufio.NewReader(s.client); ; {
		m, err := napster.Read(from)
		if err != nil {
			return
		}
		s.handle(ctx, m, s.connect(ctx))
	}
}

func (s *session) leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.user != nil {
		s.memory.Leave(s.user)
		delete(s.sessions, s.user)
	}
}

// connect returns the line, or nil while the server is away. A client that has logged in
// does not wait for a new one.
func (s *session) connect(ctx context.Context) *line {
	s.mu.Lock()
	l, returning := s.line, s.user != nil
	s.mu.Unlock()
	if l != nil || time.Since(s.dialled) < redialEvery {
		return l
	}
	if s.dialled = time.Now(); !returning {
		return s.dial(ctx)
	}
	s.work.Go(func() { s.dial(ctx) })
	return nil
}

// dial makes a line, and tells the server what a client that has logged in would have.
func (s *session) dial(ctx context.Context) *line {
	conn, err := s.post.dial(ctx, "tcp", anyPort(s.addr))
	if err != nil {
		s.post.timed(patience)
		return nil
	}
	release := closeWith(ctx, conn)
	l := &line{Conn: conn, verdict: make(chan struct{})}
	var again []napster.Message
	s.mu.Lock()
	if s.user != nil {
		again = append(again, s.greeting)
		for _, f := range s.user.Files() {
			file, _, _ := napster.ParseResult(f.Record)
			again = append(again, file.Share())
		}
	}
	s.mu.Unlock()
	send(l, again...)
	s.mu.Lock()
	s.line = l
	s.mu.Unlock()
	s.work.Go(func() {
		defer release() // or the session would keep every line that it has had
		s.listen(l)
	})
	return l
}

func (s *session) handle(ctx context.Context, m napster.Message, l *line) {
	s.mu.Lock()
	first, admitted := s.user == nil, s.admitted
	if !first {
		s.register(m)
	}
	s.mu.Unlock()
	switch {
	case first && (m.Type == napster.TypeLogin || m.Type == napster.TypeNewLogin):
		s.logIn(ctx, m, l)
	case admitted && m.Type == napster.TypeSearch:
		s.search(ctx, m, l)
	case admitted && m.Type == napster.TypeDownload:
		s.download(m, l)
	case l != nil:
		send(l, m)
	}
}

// logIn leaves the verdict to the server, unless that is away or slow to give one. A
// refusal that comes late still ends the session.
func (s *session) logIn(ctx context.Context, m napster.Message, l *line) {
	_ = s.client.SetReadDeadline(time.Time{}) // a closed connection fails the next read
	login, ok := napster.ParseLogin(m.Text)
	if ok {
		s.mu.Lock()
		s.login, s.user = login, &overload.User{Source: overload.Source(s.post.Addr.String()), Nick: login.Nick}
		s.greeting, s.sessions[s.user] = m, s
		s.mu.Unlock()
	}
	if l != nil {
		if send(l, m); !ok {
			return
		}
		select {
		case <-l.verdict:
		case <-time.After(patience):
		case <-ctx.Done():
		}
	}
	if !ok {
		s.client.Close()
		return
	}
	s.admit(napster.Message{Type: napster.TypeLoginAck, Text: "anon@" + s.post.Addr.Addr().String()}, false)
}

// admit tells the client, once, that it is in. Unless the server has vouched for it, it
// cannot take the nick of another of our users.
func (s *session) admit(ack napster.Message, vouched bool) {
	s.mu.Lock()
	tell := !s.admitted
	if s.user != nil {
		// The protocol cannot name an IPv6 peer, so its files are left to the server.
		if s.admitted = true; s.addr.Is4() && (vouched || s.memory.User(s.user.Source, s.user.Nick) == nil) {
			s.memory.Admit(s.user)
		}
	}
	s.mu.Unlock()
	if tell {
		send(s.client, ack)
	}
}

// register keeps the local directory. The caller holds the lock.
func (s *session) register(m napster.Message) {
	switch m.Type {
	case napster.TypeShare:
		if file, ok := napster.ParseShare(m.Text); ok {
			s.memory.Share(s.user, parseResult(file.Result(s.login, s.addr).Text))
		}
	case napster.TypeUnshare:
		s.memory.Unshare(s.user, func(f overload.File) bool { return f.Name == strings.Trim(m.Text, `"`) })
	case napster.TypeUnshareAll:
		s.memory.Unshare(s.user, func(overload.File) bool { return true })
	}
}

// download answers for the files of our own users.
func (s *session) download(m napster.Message, l *line) {
	reply := napster.Message{Type: napster.TypeUnavailable, Text: m.Text}
	s.mu.Lock()
	if f := napster.Fields(m.Text); len(f) == 2 {
		if owner := s.sessions[s.memory.User(s.user.Source, f[0])]; owner != nil {
			if shared, ok := owner.user.File(f[1]); ok {
				file, _, _ := napster.ParseResult(shared.Record)
				reply = file.DownloadAck(owner.login, owner.addr)
			}
		}
	}
	s.mu.Unlock()
	answered := reply.Type == napster.TypeDownloadAck || l == nil
	if s.counts.served(nameOpenNap, answered); answered {
		send(s.client, reply)
	} else {
		send(l, m)
	}
}

// listen reads a line until it ends. The session outlives a server that dies, but not one
// that turns the client away.
func (s *session) listen(l *line) {
	verdict := sync.OnceFunc(func() { close(l.verdict) })
	defer verdict()
	defer s.hangUp(l)
	last := napster.TypeLoginAck
	for from, accepted := bufio.NewReader(l), false; ; {
		m, err := napster.Read(from)
		s.mu.Lock()
		understood := s.user != nil
		s.mu.Unlock()
		switch {
		case err != nil:
			if !understood || last == napster.TypeError {
				s.client.Close()
			}
			return
		case m.Type == napster.TypeLoginAck:
			accepted = true
			s.admit(m, true)
			verdict()
		case m.Type == napster.TypeError && !accepted && understood:
			send(s.client, m)
			s.client.Close()
			return
		case !s.collect(l, m):
			send(s.client, m)
		}
		last = m.Type
	}
}
