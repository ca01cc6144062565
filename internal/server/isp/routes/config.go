package routes

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/rating"
	"hither/internal/wire/bgp"
)

// Config says how addresses are rated, and where the routes come from. It need not name any source.
type Config struct {
	Policy rating.Policy
	Files  []string // in MRT format
	BGP    BGP
	SNMP   SNMP
	Log    *slog.Logger // may be nil; Reconfigure does not change it
}

// BGP describes the sessions with routers.
type BGP struct {
	Routers []netip.AddrPort
	Speaker
}

// A Speaker is our end of every BGP session.
type Speaker struct {
	AS       place.ASN      // our AS number, which for iBGP is the router's own
	ID       netip.Addr     // our BGP identifier; if zero, it is made from our address
	Listen   netip.AddrPort // if set, we wait there for the routers and do not dial
	From     netip.Addr     // the address to dial from; if zero, the system chooses
	Hold     time.Duration  // the hold time to offer; zero is none
	Password string         // for the TCP MD5 signatures of RFC 2385
}

// SNMP describes the routers to poll.
type SNMP struct {
	Agents []netip.AddrPort
	Poller
}

// A Poller says how every SNMP agent is polled. It uses version 3 if there is a User, and otherwise version 2c.
type Poller struct {
	Interval  time.Duration
	Community string

	User               string
	Auth, AuthPassword string // such as sha256; unused without the password
	Priv, PrivPassword string // such as aes; unused without the password
}

const (
	// maxPassword is the longest key of TCP MD5.
	maxPassword = 80
	// minInterval is the shortest time between polls. It keeps a mistyped unit from swamping a router.
	minInterval = time.Second
)

// Validate returns the first mistake that can be found without reading a file. The error names the
// flag, and never shows a secret.
func (c Config) Validate() error {
	if err := c.Policy.Check(); err != nil {
		return fmt.Errorf("%w; lower --max-pref, --max-as or --max-med", err)
	}
	if slices.Contains(c.Files, "") {
		return errors.New("--rib is empty; name an MRT file")
	}
	return cmp.Or(c.BGP.validate(), c.SNMP.validate())
}

func (b BGP) validate() error {
	switch {
	case len(b.Routers) == 0 && b.Listen.IsValid():
		return errors.New("--bgp-listen lets in only the routers that --bgp names; add --bgp ADDR")
	case len(b.Routers) == 0:
		return nil
	case b.AS == 0:
		return errors.New("--bgp needs --bgp-as; give the router's own AS number, for iBGP")
	case b.Hold != 0 && (b.Hold < bgp.MinHold || b.Hold > bgp.MaxHold):
		return fmt.Errorf("--bgp-hold must be from %s to %s, or 0 for none", bgp.MinHold, bgp.MaxHold)
	case b.Password != "" && !canSign:
		return errors.New("--bgp-password works only on Linux")
	case len(b.Password) > maxPassword:
		return fmt.Errorf("--bgp-password is longer than %d bytes, the limit of TCP MD5", maxPassword)
	}
	ports := map[netip.Addr]uint16{}
	for _, router := range b.Routers {
		if port, ok := ports[router.Addr()]; ok && port != router.Port() && b.Listen.IsValid() {
			return fmt.Errorf("--bgp names %s twice, but routers that call are told apart by address; remove one", router.Addr())
		}
		ports[router.Addr()] = router.Port()
	}
	return nil
}

func (s SNMP) validate() error {
	_, knownHash := hashes[protocolName(s.Auth)]
	_, knownCipher := ciphers[protocolName(s.Priv)]
	switch {
	case len(s.Agents) == 0:
		return nil
	case s.Interval < minInterval:
		return fmt.Errorf("--snmp-interval must be at least %s", minInterval)
	case s.User == "" && s.AuthPassword+s.PrivPassword != "":
		return errors.New("SNMP passwords belong to a user; add --snmp-user")
	case s.PrivPassword != "" && s.AuthPassword == "":
		return errors.New("SNMP encrypts only what it authenticates; add --snmp-auth-password")
	case s.AuthPassword != "" && !knownHash:
		return fmt.Errorf("--snmp-auth must be one of %s", strings.Join(slices.Sorted(maps.Keys(hashes)), ", "))
	case s.PrivPassword != "" && !knownCipher:
		return fmt.Errorf("--snmp-priv must be one of %s", strings.Join(slices.Sorted(maps.Keys(ciphers)), ", "))
	}
	return nil
}
