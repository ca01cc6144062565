package swarms

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	// redisTimeout is how long Redis may be silent before it counts as unreachable.
	redisTimeout = 2 * time.Second

	urlForm = "write it like redis://:PASSWORD@HOST:6379/0, rediss://HOST or unix:///PATH"
)

// silenceLibrary stops go-redis from printing each failure, which it also returns as an error.
var silenceLibrary = sync.OnceFunc(logging.Disable)

// newDialer parses a Redis URL. Its errors hold no part of a password.
func newDialer(rawURL string) (*dialer, error) {
	u, err := url.Parse(strings.TrimSpace(rawURL))
	switch {
	case err != nil || u.Fragment != "" || strings.Contains(u.RawQuery, "@") || u.Host != "" && strings.Contains(u.Path, "@"):
		return nil, fmt.Errorf("the Redis URL is malformed; %s, with any / ? # %% or space in the password as %%XX", urlForm)
	case !slices.Contains([]string{"redis", "rediss", "unix"}, u.Scheme):
		return nil, fmt.Errorf("the Redis URL does not begin with redis://, rediss:// or unix://; %s", urlForm)
	case u.Scheme != "unix" && u.Hostname() == "":
		return nil, fmt.Errorf("the Redis URL has no host; %s", urlForm)
	case !isPort(cmp.Or(u.Port(), "1")):
		return nil, fmt.Errorf("the Redis URL's port is not from 1 to 65535; %s", urlForm)
	}

	// These options are taken out of the query, because go-redis accepts them only in a URL for Sentinel.
	query := u.Query()
	d := &dialer{masterName: query.Get("master_name"), given: query["addr"]}
	username, password := query.Get("username"), query.Get("password")
	for _, name := range []string{"master_name", "addr", "username", "password"} {
		query.Del(name)
	}
	u.RawQuery = query.Encode()
	for _, addr := range d.given {
		if host, port, err := net.SplitHostPort(addr); err != nil || host == "" || !isPort(port) {
			return nil, errors.New("an addr in the Redis URL is not HOST:PORT; write it like ?addr=10.0.0.8:26379&addr=[2001:db8::9]:26379")
		}
	}

	o, err := redis.ParseURL(u.String())
	if err != nil {
		return nil, fmt.Errorf("the Redis URL is wrong (%w); %s", err, urlForm)
	}
	o.DialTimeout, o.ReadTimeout = cmp.Or(o.DialTimeout, redisTimeout), cmp.Or(o.ReadTimeout, redisTimeout)
	o.MaxRetries, o.DialerRetries = -1, 1 // Nothing is retried, because a failure may have lost data and the store must see it.
	o.Protocol, o.DisableIdentity = cmp.Or(o.Protocol, 2), true
	o.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	d.options, d.sentinelOptions = *o, *o
	d.sentinelOptions.DB = 0 // A sentinel has no databases.
	if username+password != "" {
		d.options.Username, d.options.Password = username, password
	}
	silenceLibrary()
	return d, nil
}

func isPort(s string) bool {
	port, err := strconv.ParseUint(s, 10, 16)
	return err == nil && port != 0
}
