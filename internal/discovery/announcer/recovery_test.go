package announcer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/transport"
	"hither/internal/wire/announce"
)

// poolDialer gives every name the addresses 127.0.0.2 and 127.0.0.1, in that order.
func poolDialer() dialer {
	pool := func(context.Context, string, string) ([]netip.Addr, error) {
		return []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.1")}, nil
	}
	return newDialer(transport.Dialer{LookUp: pool}, ipv4)
}

func TestUDPPassesOverADeadFirstAddress(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"closed", "silent"} {
		t.Run(first, func(t *testing.T) {
			t.Parallel()
			live := listenUDP(t, "127.0.0.1:0")
			go serveUDP(live, thePeer, make(chan string, 100))
			port := fmt.Sprint(":", live.LocalAddr().(*net.UDPAddr).Port)
			if dead := listenUDP(t, "127.0.0.2"+port); first == "closed" {
				dead.Close()
			}
			transport := &udpProtocol{dialer: poolDialer()}
			defer transport.close()
			response, err := transport.announce(t.Context(), &url.URL{Host: "pool.test" + port, Path: "/a"}, announce.Request{})
			if err != nil || !slices.Contains(response.Peers, thePeer) {
				t.Errorf("got %+v, %v", response, err)
			}
		})
	}
}

func TestHTTPLeavesAnAddressThatAnswersBadly(t *testing.T) {
	for name, handler := range map[string]http.HandlerFunc{
		"error":    func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
		"web page": says("<html>"),
		"hangs up": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		t.Run(name, func(t *testing.T) {
			port := strings.TrimPrefix(serve(t, says(onePeer)), "http://127.0.0.1")
			listener, err := net.Listen("tcp", "127.0.0.2"+port)
			if err != nil {
				t.Skip("this host has no such loopback address:", err)
			}
			broken := &httptest.Server{Listener: listener, Config: &http.Server{Handler: handler}}
			broken.Start()
			defer broken.Close()
			transport := newHTTPProtocol(poolDialer(), "")
			transport.client.Transport.(*http.Transport).Proxy = nil
			for try, wantErr := range []bool{true, false, false} {
				if _, err := transport.announce(t.Context(), &url.URL{Scheme: "http", Host: "pool.test" + port}, announce.Request{}); (err != nil) != wantErr {
					t.Errorf("try %d: %v", try, err)
				}
			}
		})
	}
}

// A scripted protocol answers by a function.
type scripted func(announce.Request) (announce.Response, error)

func (s scripted) announce(_ context.Context, _ *url.URL, req announce.Request) (announce.Response, error) {
	return s(req)
}

func (scripted) close() {}

// startScripted runs an announcer whose only tracker is answer.
func startScripted(t *testing.T, cfg Config, answer scripted) *client {
	l := openEndpoint(endpointKey{listenAddr, "udp", "first:1", anyFamily}, Config{})
	l.protocol = answer
	t.Cleanup(l.close)
	cfg.Local, cfg.Tiers = listenAddr, tiers("udp://first:1/"+passkey)
	return start(t, cfg)
}

func TestATrackerThatRefusesAnEventKeepsHearingFromUs(t *testing.T) {
	for _, event := range []announce.Event{announce.Started, announce.Completed, announce.Paused} {
		for _, refusal := range []error{
			&announce.Refusal{Reason: "unknown event"}, errors.New("the reply is empty"), &url.Error{Err: io.EOF},
		} {
			synctest.Test(t, func(t *testing.T) {
				var accepted, refused int
				cfg := Config{Progress: func() Progress { return Progress{Left: 1, Partial: event == announce.Paused} }}
				c := startScripted(t, cfg, func(req announce.Request) (announce.Response, error) {
					if req.Event == event {
						refused++
						return announce.Response{}, refusal
					}
					accepted++
					return announce.Response{Interval: time.Minute}, nil
				})
				if synctest.Wait(); event == announce.Completed {
					c.Completed()
				}
				time.Sleep(time.Hour)
				c.stop()
				if accepted < 59 || refused < 1 || refused > 4 {
					t.Errorf("event %d, %v: in an hour %d announces were accepted and %d refused", event, refusal, accepted, refused)
				}
			})
		}
	}
}

func TestEachWarningIsLoggedOnceAndShownWhileItLasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		warnings := make(chan string, 1)
		c := startScripted(t, Config{Log: slog.New(slog.NewTextHandler(&log, nil))}, func(announce.Request) (announce.Response, error) {
			return announce.Response{Interval: time.Minute, Warning: <-warnings}, nil
		})
		for _, step := range [][2]string{
			{"no slot is free", "no slot is free"},
			{"no slot is free", "no slot is free"},
			{"key " + passkey + "\x1b[2J\nexpires", `key ***\x1b[2J\nexpires`},
			{"no slot is free", "no slot is free"},
			{"", ""},
		} {
			warnings <- step[0]
			synctest.Wait()
			if got := c.Status()[0].Warning; got != step[1] {
				t.Errorf("the warning is %q, want %q", got, step[1])
			}
			time.Sleep(time.Minute)
		}
		close(warnings)
		c.stop()
		if got := log.String(); strings.Count(got, "level=WARN") != 2 || !strings.Contains(got, "tracker udp://first:1 warns: no slot is free") {
			t.Errorf("the log is:\n%s", got)
		}
	})
}
