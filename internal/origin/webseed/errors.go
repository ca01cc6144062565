package webseed

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"hither/internal/base/text"
	"hither/internal/transport/egress"
)

var (
	errNoRanges = errors.New("it ignores ranges, so its files are read from their start")
	errRanges   = errors.New("it obeys ranges after all")
	errSilent   = fmt.Errorf("it sent nothing for %v", silence)
)

// A statusError is an answer that holds no content.
type statusError struct {
	code       int
	retryAfter time.Duration
}

func (e *statusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s", e.code, http.StatusText(e.code)))
}

// A fileError is an answer that holds something other than the torrent's file. The server's
// other files may be good.
type fileError string

func (e fileError) Error() string { return string(e) }

// explain returns err as a person should see it: the cause alone, on one short
// line, without the URL.
func explain(err error) error {
	if forbidden, ok := errors.AsType[egress.ForbiddenError](err); ok {
		return forbidden
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	op, _ := errors.AsType[*net.OpError](err)
	via := ""
	if op != nil && op.Op == "proxyconnect" {
		via = "the proxy: "
	}
	cause := err.Error()
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		cause = fmt.Sprintf("cannot look up %s: %s", dns.Name, dns.Err)
	} else if _, ok := errors.AsType[*net.AddrError](err); ok {
		cause = "its address cannot be reached from the one we listen on"
	} else if call, ok := errors.AsType[*os.SyscallError](err); ok {
		cause = call.Err.Error()
	} else if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		cause = "it closed the connection early"
	} else if strings.Contains(cause, "Location header") { // net/http quotes it, with any token
		cause = "it redirects to something that is not a URL"
	}
	return errors.New(via + text.Printable(fmt.Sprintf("%.300s", cause)))
}
