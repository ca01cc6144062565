package lab

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// NginxLight is the package of the web server that stands in for an origin.
var NginxLight = Package{"nginx-light", onPath("nginx")}

// nginxConfig makes nginx run as one process, under the user who starts it, and write only in
// its home.
const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr notice;
events {}
http {
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	log_format lab '$remote_addr $connection $status $body_bytes_sent $msec $request_uri';
	access_log access.log lab;
	limit_req_zone $binary_remote_addr zone=requests:1m rate=2r/s;
	limit_conn_zone $binary_remote_addr zone=connections:1m;
	sendfile on;
	server {
		listen %s;
		root "%s";
		%s
	}
}
`

// An Nginx is a web server.
type Nginx struct {
	*Process
	home string
}

// URL returns the root URL of a web server on the host. A torrent can name it before the
// server runs.
func (h Host) URL() string { return "http://" + h.Addr.String() + "/" }

// StartNginx serves the folder root at the host's address, and waits until nginx listens. The
// directives go in its server block. They may use the limit zones "connections" and
// "requests", which allows two requests a second. nginx's files go in home. The caller must
// Kill it.
func (h Host) StartNginx(ctx context.Context, home, root, directives string) (*Nginx, error) {
	config := filepath.Join(home, "nginx.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, nginxConfig, h.Addr, root, directives), 0o644); err != nil {
		return nil, err
	}
	// nginx logs its call of getrlimit once its sockets are open.
	p, err := h.startAndAwait(ctx, confine(exec.Command("nginx", "-p", home, "-c", config), home), "getrlimit")
	if err != nil {
		return nil, err
	}
	return &Nginx{p, home}, nil
}

// A Request is a line of nginx's access log. nginx writes it when the request has ended.
type Request struct {
	From       netip.Addr
	Connection int
	Status     int
	// This is the size of the response's body.
	Bytes int64
	// This is when the request ended, in Unix seconds.
	At     float64
	Target string
}

// Requests reads the access log.
func (n *Nginx) Requests() (hits []Request, err error) {
	log, err := os.ReadFile(filepath.Join(n.home, "access.log"))
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(log)) {
		var h Request
		var from string
		if _, err := fmt.Sscan(line, &from, &h.Connection, &h.Status, &h.Bytes, &h.At, &h.Target); err != nil {
			return nil, fmt.Errorf("cannot read nginx's log at %q: %w", line, err)
		}
		h.From, err = netip.ParseAddr(from)
		if err != nil {
			return nil, err
		}
		hits = append(hits, h)
	}
	return hits, nil
}
