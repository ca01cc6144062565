package portmap

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"hither/internal/transport"

	"github.com/huin/goupnp"
	"github.com/huin/goupnp/soap"
)

const (
	upnpTimeout = 5 * time.Second
	// maxDocument bounds an HTTP reply, including its header. A description takes a few KiB,
	// and XML of this size cannot nest deeply enough to do harm.
	maxDocument = 128 << 10
	// maxServices bounds how many WAN connections of a router are queried. Routers have one or
	// two.
	maxServices = 4
	// label is what the router's list of mappings shows.
	label = "Hither"

	// These are error codes of AddPortMapping.
	codeConflict      = 718
	codeOnlyPermanent = 725
)

// An upnpRouter is a WANIPConnection or a WANPPPConnection. Both versions of either
// take the same actions.
type upnpRouter struct {
	client  soap.SOAPClient
	service string
	local   netip.Addr
}

// These are the arguments of UPnP actions. Routers need the fields in this order.
type (
	mappingKey struct{ NewRemoteHost, NewExternalPort, NewProtocol string }
	mapping    struct {
		NewRemoteHost, NewExternalPort, NewProtocol             string
		NewInternalPort, NewInternalClient                      string
		NewEnabled, NewPortMappingDescription, NewLeaseDuration string
	}
)

func findUPnP(ctx context.Context, g gateway, dialer transport.Dialer) (r router, outside netip.Addr, err error) {
	var unusable error
	err = search(ctx, g, dialer, func(location string) bool {
		r, outside, unusable = describe(ctx, gatewayClient(g, dialer), location, g.local)
		return unusable == nil
	})
	if err != nil {
		return nil, outside, fmt.Errorf("%w: %w", errNoRouter, cmp.Or(unusable, err))
	}
	return r, outside, nil
}

// gatewayClient returns a client that reaches the gateway and nothing else, whatever a
// location, a description or a redirect may name.
func gatewayClient(g gateway, dialer transport.Dialer) http.Client {
	dial := func(ctx context.Context, _, address string) (net.Conn, error) {
		to, err := netip.ParseAddrPort(address)
		if err != nil || to.Addr() != g.addr {
			return nil, fmt.Errorf("%.80q is not the gateway", address)
		}
		conn, err := dialer.From(g.local).Dial(ctx, "tcp4", to)
		if err != nil {
			return nil, err
		}
		return boundedConn{conn, io.LimitReader(conn, maxDocument)}, nil
	}
	return http.Client{Timeout: upnpTimeout, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true, DisableCompression: true}}
}

type boundedConn struct {
	net.Conn
	r io.Reader
}

func (c boundedConn) Read(p []byte) (int, error) { return c.r.Read(p) }

// describe reads a router's description, and returns the WAN connection in it that has an
// outside address. If none has, it returns the first.
func describe(ctx context.Context, client http.Client, location string, local netip.Addr) (router, netip.Addr, error) {
	root, err := fetchDescription(ctx, client, location)
	if err != nil {
		return nil, netip.Addr{}, err
	}
	var routers []*upnpRouter
	root.Device.VisitServices(func(s *goupnp.Service) {
		service := strings.TrimSpace(s.ServiceType)
		if len(routers) < maxServices && s.ControlURL.Ok && (strings.Contains(service, ":WANIPConnection:") || strings.Contains(service, ":WANPPPConnection:")) {
			routers = append(routers, &upnpRouter{soap.SOAPClient{EndpointURL: s.ControlURL.URL, HTTPClient: client}, service, local})
		}
	})
	if len(routers) == 0 {
		return nil, netip.Addr{}, errors.New("its description lists no connection")
	}
	for _, r := range routers {
		var reply struct{ NewExternalIPAddress string }
		// After an error the address is empty.
		_ = r.client.PerformActionCtx(ctx, r.service, "GetExternalIPAddress", nil, &reply)
		if outside, _ := netip.ParseAddr(strings.TrimSpace(reply.NewExternalIPAddress)); outside.IsGlobalUnicast() {
			return r, outside, nil
		}
	}
	return routers[0], netip.IPv4Unspecified(), ctx.Err()
}

// fetchDescription replaces goupnp's function for this, which uses one HTTP client for the
// whole process.
func fetchDescription(ctx context.Context, client http.Client, location string) (*goupnp.RootDevice, error) {
	get, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return nil, err
	}
	reply, err := client.Do(get)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	var root goupnp.RootDevice
	decoder := xml.NewDecoder(reply.Body)
	// The decoder is lenient, because a router's name may hold a bare ampersand. The fields
	// that we use are ASCII in any charset.
	decoder.Strict, decoder.CharsetReader = false, func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	if err := decoder.Decode(&root); err != nil {
		return nil, fmt.Errorf("cannot read its description: %.200q", err.Error())
	}
	base, err := url.Parse(cmp.Or(strings.TrimSpace(root.URLBaseStr), location))
	if err != nil {
		return nil, err
	}
	root.SetURLBase(base)
	return &root, nil
}

func (r *upnpRouter) add(ctx context.Context, t ipProtocol, port uint16) (time.Duration, error) {
	number := strconv.Itoa(int(port))
	m := mapping{"", number, string(t), number, r.local.String(), "1", label, strconv.Itoa(int(lease / time.Second))}
	try := func() error {
		err := r.client.PerformActionCtx(ctx, r.service, "AddPortMapping", &m, nil)
		if codeOf(err) == codeOnlyPermanent {
			m.NewLeaseDuration = "0"
			err = r.client.PerformActionCtx(ctx, r.service, "AddPortMapping", &m, nil)
		}
		return err
	}
	err := try()
	// Some routers call a renewal a conflict, so we remove our mapping and add it again.
	if codeOf(err) == codeConflict && r.isOurs(ctx, m) {
		err = r.remove(ctx, t, port)
		if err == nil {
			err = try()
		}
	}
	return lease, explain(err)
}

// isOurs reports whether the mapping that stands in the way of m is the same as m.
func (r *upnpRouter) isOurs(ctx context.Context, m mapping) bool {
	var there mapping
	err := r.client.PerformActionCtx(ctx, r.service, "GetSpecificPortMappingEntry", &mappingKey{"", m.NewExternalPort, m.NewProtocol}, &there)
	return err == nil && there.NewInternalClient == m.NewInternalClient && there.NewInternalPort == m.NewInternalPort &&
		there.NewPortMappingDescription == label
}

func (r *upnpRouter) remove(ctx context.Context, t ipProtocol, port uint16) error {
	return r.client.PerformActionCtx(ctx, r.service, "DeletePortMapping", &mappingKey{"", strconv.Itoa(int(port)), string(t)}, nil)
}

func codeOf(err error) int {
	if fault, ok := errors.AsType[*soap.SOAPFaultError](err); ok {
		return fault.Detail.UPnPError.Errorcode
	}
	return 0
}

// explain shortens and quotes the router's error text, which must not reach a terminal as it
// is.
func explain(err error) error {
	fault, refused := errors.AsType[*soap.SOAPFaultError](err)
	switch {
	case err == nil:
		return nil
	case !refused:
		return fmt.Errorf("%.200q", err.Error())
	case codeOf(err) == codeConflict:
		return errors.New("it is taken, or not allowed")
	}
	return fmt.Errorf("error %d %.80q", codeOf(err), fault.Detail.UPnPError.ErrorDescription)
}
