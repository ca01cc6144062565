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
	// redialEvery is how often a session tries to reconnect to a server that it has lost.
	redialEvery = 10 * time.Second
)

// A session serves one OpenNap client's connection. It has a connection of its own to the server, and passes
// everything over it except the searches and downloads that we can answer. So the server still checks passwords,
// and peers outside still find the files inside.
type session struct {
	*searches
	interceptor *interceptor
	client      net.Conn
	addr        netip.Addr
	work        sync.WaitGroup

	dialled time.Time // Only the goroutine that reads from the client uses it.

	// searchService.mu guards these.
	loginMessage napster.Message // the client's login, which is sent again after a reconnection
	login        napster.Login
	user         *overload.User // nil before a login
	admitted     bool
	server       *serverConn // nil while the server is unreachable
}

// A serverConn is a session's connection to the server.
type serverConn struct {
	net.Conn
	pending       []*pendingSearch // in the order in which they were sent; searchService.mu guards it
	loginAnswered chan struct{}
}

// send writes messages in a single Write, so that they do not interleave with another goroutine's. If that fails
// it closes the connection, which ends the connection's reader.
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
	_ = s.client.SetReadDeadline(time.Now().Add(loginTimeout)) // If the connection has closed, the read fails.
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

// connect returns the connection to the server, or nil while the server is unreachable. For a client that has
// logged in, it reconnects in the background and does not wait.
func (s *session) connect(ctx context.Context) *serverConn {
	s.mu.Lock()
	l, returning := s.server, s.user != nil
	s.mu.Unlock()
	if l != nil || time.Since(s.dialled) < redialEvery {
		return l
	}
	s.dialled = time.Now()
	if !returning {
		return s.dial(ctx)
	}
	s.work.Go(func() { s.dial(ctx) })
	return nil
}

// dial connects to the server. If the client has already logged in, dial repeats its login and its
// shared files there.
func (s *session) dial(ctx context.Context) *serverConn {
	conn, err := s.interceptor.dial(ctx, "tcp", anyPort(s.addr))
	if err != nil {
		s.interceptor.addResponseTime(serverTimeout)
		return nil
	}
	release := closeWith(ctx, conn)
	l := &serverConn{Conn: conn, loginAnswered: make(chan struct{})}
	var again []napster.Message
	s.mu.Lock()
	if s.user != nil {
		again = append(again, s.loginMessage)
		for _, f := range s.user.Files() {
			file, _, _ := napster.ParseResult(f.Record)
			again = append(again, file.Share())
		}
	}
	s.mu.Unlock()
	send(l, again...)
	s.mu.Lock()
	s.server = l
	s.mu.Unlock()
	s.work.Go(func() {
		defer release() // Otherwise the session's context would keep every connection that it has had.
		s.readServer(l)
	})
	return l
}

func (s *session) handle(ctx context.Context, m napster.Message, l *serverConn) {
	s.mu.Lock()
	first, admitted := s.user == nil, s.admitted
	if !first {
		s.updateDirectory(m)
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

// logIn lets the server accept or refuse a login. If the server is unreachable or slow, the client is admitted
// without it. A refusal that comes later still ends the session.
func (s *session) logIn(ctx context.Context, m napster.Message, l *serverConn) {
	_ = s.client.SetReadDeadline(time.Time{}) // If the connection has closed, the next read fails.
	login, ok := napster.ParseLogin(m.Text)
	if ok {
		s.mu.Lock()
		s.login, s.user = login, &overload.User{Source: overload.Source(s.interceptor.Addr.String()), Nick: login.Nick}
		s.loginMessage, s.sessions[s.user] = m, s
		s.mu.Unlock()
	}
	if l != nil {
		send(l, m)
		if !ok {
			return
		}
		select {
		case <-l.loginAnswered:
		case <-time.After(serverTimeout):
		case <-ctx.Done():
		}
	}
	if !ok {
		s.client.Close()
		return
	}
	s.admit(napster.Message{Type: napster.TypeLoginAck, Text: "anon@" + s.interceptor.Addr.Addr().String()}, false)
}

// admit tells the client that it is logged in, unless it has been told, and makes its files searchable. Only a
// client whose login the server has accepted may take the nick of another of our users.
func (s *session) admit(ack napster.Message, vouched bool) {
	s.mu.Lock()
	tell := !s.admitted
	if s.user != nil {
		// The protocol cannot name an IPv6 peer, so such a client's files are left to the server.
		s.admitted = true
		if s.addr.Is4() && (vouched || s.memory.User(s.user.Source, s.user.Nick) == nil) {
			s.memory.Admit(s.user)
		}
	}
	s.mu.Unlock()
	if tell {
		send(s.client, ack)
	}
}

// updateDirectory applies a message that shares or unshares files to the local directory. The
// caller holds the lock.
func (s *session) updateDirectory(m napster.Message) {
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

// download answers a request for a file of one of our own users. It passes any other to the
// server, if that is reachable.
func (s *session) download(m napster.Message, l *serverConn) {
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
	s.counts.served(nameOpenNap, answered)
	if answered {
		send(s.client, reply)
	} else {
		send(l, m)
	}
}

// readServer handles the server's messages until the connection ends. The session goes on if the server dies, but
// ends if the server refuses the client.
func (s *session) readServer(l *serverConn) {
	verdict := sync.OnceFunc(func() { close(l.loginAnswered) })
	defer verdict()
	defer s.closeServerConn(l)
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
