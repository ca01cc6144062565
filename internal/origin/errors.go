package origin

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"hither/internal/base/text"
	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/transport"
)

// An Error is a failed request. Its message holds no part of a URL but the host, since the
// rest may be a credential.
type Error struct {
	Fault      origins.Fault
	Message    string
	RetryAfter time.Duration  // It is the pause that the server asked for.
	Server     netip.AddrPort // It is where the request went, if it went anywhere.
	Cause      error          // If it is set, errors.Is finds it.
}

func (e *Error) Unwrap() error { return e.Cause }

func (e *Error) Error() string { return e.Message }

// Explain returns err as an Error whose message is the cause alone, on one short line.
func Explain(err error) *Error {
	if explained, ok := errors.AsType[*Error](err); ok {
		return explained
	}
	if forbidden, ok := errors.AsType[transport.ForbiddenError](err); ok {
		return &Error{Fault: origins.Forbidden, Message: forbidden.Error()}
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	message := text.Printable(fmt.Sprintf("%.300s", causeOf(err)))
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "proxyconnect" {
		message = "the proxy: " + message
	}
	return &Error{Fault: origins.Unavailable, Message: message}
}

func causeOf(err error) string {
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		return fmt.Sprintf("cannot look up %s: %s", dns.Name, dns.Err)
	}
	if _, ok := errors.AsType[*net.AddrError](err); ok {
		return "its address cannot be reached from the one we listen on"
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err.Error()
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return "it closed the connection early"
	}
	if strings.Contains(err.Error(), "Location header") { // Package net/http quotes the header, with any token in it.
		return "it redirects to something that is not a URL"
	}
	return err.Error()
}

// NameOf returns a file's path as messages show it.
func NameOf(f content.File) string { return fmt.Sprintf("%.200q", strings.Join(f.Path, "/")) }

// BadFilef returns the error for an answer that asking again would not mend.
func BadFilef(format string, args ...any) error {
	return &Error{Fault: origins.BadFile, Message: fmt.Sprintf(format, args...)}
}

// Unavailablef returns the error for a server that does not work as it should.
func Unavailablef(format string, args ...any) error {
	return &Error{Fault: origins.Unavailable, Message: fmt.Sprintf(format, args...)}
}
