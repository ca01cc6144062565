package portmap

import (
	"encoding/xml"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"hither/internal/transport"
)

var loopback = netip.MustParseAddr("127.0.0.1")

const description = `<?xml version="1.0" encoding="ISO-8859-1"?><root><device><friendlyName>A & B</friendlyName><serviceList>
<service><serviceType>urn:schemas-upnp-org:service:WANIPConnection:1</serviceType><controlURL>/down</controlURL></service>
<service><serviceType>urn:schemas-upnp-org:service:WANPPPConnection:1</serviceType><controlURL>%s</controlURL></service>
</serviceList></device></root>`

// An oldRouter has the quirks that miniupnpd cannot be given: it takes only permanent
// leases, and calls a renewal a conflict.
type oldRouter struct{ held *mapping }

func (o *oldRouter) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodGet {
		fmt.Fprintf(w, description, "/up")
		return
	}
	var request struct {
		Body struct {
			Arguments mapping `xml:",any"`
		}
	}
	_ = xml.NewDecoder(r.Body).Decode(&request)
	body, code := []byte("<r/>"), 0
	switch _, action, _ := strings.Cut(strings.Trim(r.Header.Get("Soapaction"), `"`), "#"); {
	case r.URL.Path != "/up":
		code = 501
	case action == "GetExternalIPAddress":
		body = []byte("<r><NewExternalIPAddress>192.0.2.1</NewExternalIPAddress></r>")
	case action == "GetSpecificPortMappingEntry":
		body, _ = xml.Marshal(o.held)
	case action == "DeletePortMapping":
		o.held = nil
	case request.Body.Arguments.NewLeaseDuration != "0":
		code = codeOnlyPermanent
	case o.held != nil:
		code = codeConflict
	default:
		o.held = &request.Body.Arguments
	}
	if code != 0 {
		w.WriteHeader(http.StatusInternalServerError)
		body = fmt.Appendf(nil, "<s:Fault><detail><UPnPError><errorCode>%d</errorCode></UPnPError></detail></s:Fault>", code)
	}
	fmt.Fprintf(w, `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>%s</s:Body></s:Envelope>`, body)
}

func describeServer(t *testing.T, handler http.Handler) (router, netip.Addr, error) {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return describe(t.Context(), gatewayClient(gateway{addr: loopback, local: loopback}, transport.Dialer{}), server.URL, loopback)
}

func TestOldRouter(t *testing.T) {
	old := &oldRouter{}
	r, outside, err := describeServer(t, old)
	if err != nil || outside.String() != "192.0.2.1" {
		t.Fatalf("got %v, %v", outside, err)
	}
	want := mapping{"", "7000", "TCP", "7000", "127.0.0.1", "1", label, "0"}
	for range 2 {
		if _, err := r.add(t.Context(), tcp, 7000); err != nil || old.held == nil || *old.held != want {
			t.Fatalf("it holds %+v after %v", old.held, err)
		}
	}
	old.held.NewInternalClient = "10.0.0.9"
	if _, err := r.add(t.Context(), tcp, 7000); err == nil || old.held.NewInternalClient != "10.0.0.9" {
		t.Errorf("another host's mapping became %+v after %v", old.held, err)
	}
}

func TestOnlyTheGatewayIsAsked(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.2:0")
	if err != nil {
		t.Skip("this host has no such loopback address:", err)
	}
	other := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s was asked for", r.URL) }))
	other.Listener.Close()
	other.Listener = listener
	other.Start()
	defer other.Close()
	for name, handler := range map[string]http.HandlerFunc{
		"redirect": http.RedirectHandler(other.URL, http.StatusFound).ServeHTTP,
		"base": func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprint(w, strings.NewReplacer("<root>", "<root><URLBase>"+other.URL+"</URLBase>", "%s", "/up").Replace(description))
		},
	} {
		r, _, err := describeServer(t, handler)
		if err == nil {
			_, err = r.add(t.Context(), tcp, 7000)
		}
		if err == nil || !strings.Contains(err.Error(), "is not the gateway") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestEndlessDescriptionIsCutOff(t *testing.T) {
	_, _, err := describeServer(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for text := "<root><device>"; ; text = "<deviceList><device>" {
			if _, err := io.WriteString(w, text); err != nil {
				return
			}
		}
	}))
	if err == nil || !strings.Contains(err.Error(), "cannot read its description") {
		t.Error(err)
	}
}

func FuzzLocationIn(f *testing.F) {
	f.Add([]byte("HTTP/1.1 200 OK\r\nLOCATION: http://10.0.0.1:5000/rootDesc.xml\r\n"))
	f.Fuzz(func(t *testing.T, reply []byte) {
		if location := locationIn(reply); strings.ContainsAny(location, "\r\n") {
			t.Errorf("got %q", location)
		}
	})
}
