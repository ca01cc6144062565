package serve

import (
	"io"
	"net"
	"testing"
	"time"
)

func TestAConnectionIsSilentUntilItSendsSomething(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	client, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	conn, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	await := func(what string, holds func(time.Duration) bool) {
		for deadline := time.Now().Add(time.Minute); !holds(silenceOf(conn)); time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("gave up waiting until %s", what)
			}
		}
	}
	await("it counts as silent", func(silence time.Duration) bool { return silence > 0 })
	_, _ = io.WriteString(client, "GET")
	await("it counts as having spoken", func(silence time.Duration) bool { return silence == 0 })
}
