package announcer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"strings"
	"syscall"

	"hither/internal/core/trackers"
	"hither/internal/wire/announce"
)

// minSecret is the shortest part of a URL that is taken for a passkey. Hiding
// shorter ones, such as the 1 of ?v=1, would garble messages.
const minSecret = 6

// secrets are the parts of a tracker's URL that may be a passkey. Errors end up
// in logs and bug reports, and both net/http and trackers repeat URLs in them.
type secrets []string

func secretsOf(u *url.URL) secrets {
	password, _ := u.User.Password()
	parts := []string{u.User.Username(), password}
	parts = append(parts, strings.Split(u.Path+"/"+u.EscapedPath(), "/")...)
	for param := range strings.SplitSeq(u.RawQuery, "&") {
		value := param[strings.IndexByte(param, '=')+1:]
		decoded, _ := url.QueryUnescape(value)
		parts = append(parts, value, decoded)
	}
	var s secrets
	for _, part := range parts {
		if len(part) >= minSecret && strings.TrimSuffix(part, ".php") != "announce" {
			s = append(s, part)
		}
	}
	return s
}

func (s secrets) hide(text string) string {
	for _, secret := range s {
		text = strings.ReplaceAll(text, secret, "***")
	}
	return text
}

// explain returns err as a person should see it: the cause alone, on one short
// line, without passkeys.
func (s secrets) explain(err error) error {
	if refusal, ok := errors.AsType[*announce.Refusal](err); ok {
		shown := *refusal
		shown.Reason = s.hide(refusal.Reason)
		return &shown
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("no answer in %v", trackers.RequestTimeout)
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	if errors.Is(err, io.EOF) {
		return errors.New("closed the connection without an answer")
	}
	if _, ok := errors.AsType[*net.AddrError](err); ok {
		return errors.New("its address cannot be reached from the one we listen on")
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		err = fmt.Errorf("cannot look up %s: %s", dns.Name, dns.Err)
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok && !viaProxy(err) {
		return call.Err
	}
	text := s.hide(err.Error())
	if !printable(text) {
		return fmt.Errorf("%.300q", text)
	}
	return fmt.Errorf("%.300s", text)
}

// failureOf tells the schedule what an error means.
func failureOf(err error) trackers.Failure {
	if refusal, ok := errors.AsType[*announce.Refusal](err); ok {
		if refusal.Never {
			return trackers.Failure{Refused: true, RetryIn: trackers.Never}
		}
		return trackers.Failure{Refused: !refusal.Overloaded, RetryIn: refusal.RetryIn}
	}
	// A script that dies of an event sends a broken reply, or hangs up without one.
	_, noReply := errors.AsType[net.Error](err)
	return trackers.Failure{Refused: errors.Is(err, io.EOF) || !noReply && !errors.Is(err, errWithdrawn)}
}

// viaProxy reports whether it was the proxy that failed, not the tracker.
func viaProxy(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "proxyconnect"
}

// usefulness ranks the errors of a tracker's routes by how much they help the user. Most
// trackers and many hosts lack one family, and that is rarely the trouble.
func usefulness(err error) int {
	_, refused := errors.AsType[*announce.Refusal](err)
	_, noName := errors.AsType[*net.DNSError](err)
	_, noAddress := errors.AsType[*net.AddrError](err)
	switch {
	case refused:
		return 3
	case noName || noAddress:
		return 0
	case errors.Is(err, syscall.ENETUNREACH) || errors.Is(err, syscall.EADDRNOTAVAIL):
		return 1
	default:
		return 2
	}
}
