package http

import (
	"errors"
	"net/url"
	"strings"
	"testing"

	"hither/internal/core/origins"
)

func TestAPolicyAllowsWhatItNamesAndSaysHowToAllowTheRest(t *testing.T) {
	const allowed = ""
	for _, c := range []struct{ origins, url, refusal string }{
		{"", "https://example.com:8443/a", allowed},
		{"", "https://192.0.2.1", allowed},
		{"", "http://example.com", "--origin http://example.com"},
		{"", "https://10.0.0.1:5000", "--origin https://10.0.0.1:5000"},
		{"", "https://[::ffff:127.0.0.1]", "--origin https://127.0.0.1"},
		{"", "https://169.254.7.7", "never called"},
		{"", "ftp://example.com", "not an HTTP"},
		{"HTTP://Files.Example.:80/", "http://files.example/a", allowed},
		{"http://files.example", "http://files.example:81", "--origin http://files.example:81"},
		{"http://files.example", "https://files.example", "--origin https://files.example"},
		{"http://files.example https://*", "https://example.com", allowed},
		{"https://*", "https://10.0.0.1", "private"},
		{"https://*.example.com", "https://a.b.example.com", allowed},
		{"https://*.example.com", "https://example.com", "--origin"},
		{"https://*.example.com", "https://badexample.com", "--origin"},
		{"https://*.example.com", "http://a.example.com:443", "--origin"},
		{"http://[fd12:0::1]:5000", "http://[fd12::1]:5000", allowed},
	} {
		u, _ := url.Parse(c.url)
		err := policyOf(t, strings.Fields(c.origins)...).Check(u)
		if c.refusal != allowed {
			wantFault(t, err, origins.Forbidden, c.refusal)
		} else if err != nil {
			t.Errorf("%q refuses %s: %v", c.origins, c.url, err)
		}
	}
}

func TestAMalformedOriginIsRefused(t *testing.T) {
	for value, words := range map[string]string{
		"example.com": "write it like", "": "write it like", "http://*": "write it like", "https://a.*.com": "write it like",
		"https://a:0": "write it like", "https://a:70000": "write it like", "https://example.com/v2": "write https://example.com",
		"https://me:secret@example.com": "has a password", "http://169.254.7.7": "never called", "http://0.0.0.0:80": "never called",
	} {
		_, err := ParsePolicy([]string{value})
		if err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q gives %v, want an error with %q", value, err, words)
		}
	}
}

func TestThePolicyGivesAHostItsScheme(t *testing.T) {
	p := policyOf(t, "https://*", "http://plain", "http://plain:8080", "http://both", "https://both", "http://*.lan", "https://safe.lan")
	for host, want := range map[string]string{"plain": "http", "plain:8080": "http", "plain:443": "https", "both": "https", "a.lan": "http", "safe.lan": "https", "other": "https"} {
		if u, err := p.Server(host); err != nil || u.String() != want+"://"+host {
			t.Errorf("%s is %v, %v; want %s", host, u, err, want)
		}
	}
	for _, host := range []string{"", "a@b", "a/b", "a?b", "a#b", "a:x", "a b", "*", "[fe80::1%25lo]"} {
		if _, err := p.Server(host); !errors.Is(err, ErrBadHost) {
			t.Errorf("%q gives %v", host, err)
		}
	}
	_, err := p.Server("10.0.0.1:5000")
	wantFault(t, err, origins.Forbidden, "--origin https://10.0.0.1:5000, or with --origin http://10.0.0.1:5000")
}

func TestAWiderPolicyKeepsWhatItAllowed(t *testing.T) {
	private, public, local := &url.URL{Scheme: "http", Host: "10.0.0.1"}, &url.URL{Scheme: "https", Host: "example.com"}, &url.URL{Scheme: "http", Host: "169.254.7.7"}
	wider := Policy{}.With(private).With(local)
	if err := errors.Join(wider.Check(private), wider.Check(public)); err != nil {
		t.Error(err)
	}
	wantFault(t, wider.Check(local), origins.Forbidden, "never called")
	wantFault(t, policyOf(t, "http://a").With(private).Check(public), origins.Forbidden, "--origin")
}
