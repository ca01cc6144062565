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
	service     *searchService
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
	s.service.mu.Lock()
	defer s.service.mu.Unlock()
	if s.user != nil {
		s.service.memory.Leave(s.user)
		delete(s.service.sessions, s.user)
	}
}

// connect returns the connection to the server, or nil while the server is unreachable. For a client that has
// logged in, it reconnects in the background and does not wait.
func (s *session) connect(ctx context.Context) *serverConn {
	s.service.mu.Lock()
	server, returning := s.server, s.user != nil
	s.service.mu.Unlock()
	if server != nil || time.Since(s.dialled) < redialEvery {
		return server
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
	server := &serverConn{Conn: conn, loginAnswered: make(chan struct{})}
	var again []napster.Message
	s.service.mu.Lock()
	if s.user != nil {
		again = append(again, s.loginMessage)
		for _, f := range s.user.Files() {
			file, _, _ := napster.ParseResult(f.Record)
			again = append(again, file.Share())
		}
	}
	s.service.mu.Unlock()
	send(server, again...)
	s.service.mu.Lock()
	s.server = server
	s.service.mu.Unlock()
	s.work.Go(func() {
		defer release() // Otherwise the session's context would keep every connection that it has had.
		s.readServer(server)
	})
	return server
}

func (s *session) handle(ctx context.Context, m napster.Message, server *serverConn) {
	s.service.mu.Lock()
	first, admitted := s.user == nil, s.admitted
	if !first {
		s.updateDirectory(m)
	}
	s.service.mu.Unlock()
	switch {
	case first && (m.Type == napster.TypeLogin || m.Type == napster.TypeNewLogin):
		s.logIn(ctx, m, server)
	case admitted && m.Type == napster.TypeSearch:
		s.search(ctx, m, server)
	case admitted && m.Type == napster.TypeDownload:
		s.download(m, server)
	case server != nil:
		send(server, m)
	}
}

// logIn lets the server accept or refuse a login. If the server is unreachable or slow, the client is admitted
// without it. A refusal that comes later still ends the session.
func (s *session) logIn(ctx context.Context, m napster.Message, server *serverConn) {
	_ = s.client.SetReadDeadline(time.Time{}) // If the connection has closed, the next read fails.
	login, ok := napster.ParseLogin(m.Text)
	if ok {
		s.service.mu.Lock()
		s.login, s.user = login, &overload.User{Source: overload.Source(s.interceptor.Addr.String()), Nick: login.Nick}
		s.loginMessage, s.service.sessions[s.user] = m, s
		s.service.mu.Unlock()
	}
	if server != nil {
		send(server, m)
		if !ok {
			return
		}
		select {
		case <-server.loginAnswered:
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
func (s *session) admit(ack napster.Message, accepted bool) {
	s.service.mu.Lock()
	tell := !s.admitted
	if s.user != nil {
		// The protocol cannot name an IPv6 peer, so such a client's files are left to the server.
		s.admitted = true
		if s.addr.Is4() && (accepted || s.service.memory.User(s.user.Source, s.user.Nick) == nil) {
			s.service.memory.Admit(s.user)
		}
	}
	s.service.mu.Unlock()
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
			s.service.memory.Share(s.user, parseResult(file.Result(s.login, s.addr).Text))
		}
	case napster.TypeUnshare:
		s.service.memory.Unshare(s.user, func(f overload.File) bool { return f.Name == strings.Trim(m.Text, `"`) })
	case napster.TypeUnshareAll:
		s.service.memory.Unshare(s.user, func(overload.File) bool { return true })
	}
}

// download answers a request for a file of one of our own users. It passes any other to the
// server, if that is reachable.
func (s *session) download(m napster.Message, server *serverConn) {
	reply := napster.Message{Type: napster.TypeUnavailable, Text: m.Text}
	s.service.mu.Lock()
	if f := napster.Fields(m.Text); len(f) == 2 {
		if owner := s.service.sessions[s.service.memory.User(s.user.Source, f[0])]; owner != nil {
			if shared, ok := owner.user.File(f[1]); ok {
				file, _, _ := napster.ParseResult(shared.Record)
				reply = file.DownloadAck(owner.login, owner.addr)
			}
		}
	}
	s.service.mu.Unlock()
	answered := reply.Type == napster.TypeDownloadAck || server == nil
	s.service.counts.countRequest(nameOpenNap, answered)
	if answered {
		send(s.client, reply)
	} else {
		send(server, m)
	}
}

// readServer handles the server's messages until the connection ends. The session goes on if the server dies, but
// ends if the server refuses the client.
func (s *session) readServer(server *serverConn) {
	loginAnswered := sync.OnceFunc(func() { close(server.loginAnswered) })
	defer loginAnswered()
	defer s.closeServerConn(server)
	last := napster.TypeLoginAck
	for from, accepted := bufio.NewReader(server), false; ; {
		m, err := napster.Read(from)
		s.service.mu.Lock()
		loggedIn := s.user != nil
		s.service.mu.Unlock()
		switch {
		case err != nil:
			if !loggedIn || last == napster.TypeError {
				s.client.Close()
			}
			return
		case m.Type == napster.TypeLoginAck:
			accepted = true
			s.admit(m, true)
			loginAnswered()
		case m.Type == napster.TypeError && !accepted && loggedIn:
			send(s.client, m)
			s.client.Close()
			return
		case !s.collect(server, m):
			send(s.client, m)
		}
		last = m.Type
	}
}
