package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"

	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/origin/oci"
)

// A Locator says where one version of a file is. It holds the caller's credentials, so it must be
// neither stored nor logged. Exactly one of its fields is set.
type Locator struct {
	Web      *WebLocator      `json:"web,omitempty"`
	Hub      *HubLocator      `json:"hub,omitempty"`
	Registry *RegistryLocator `json:"registry,omitempty"`
}

// ErrBadLocator is wrapped by the error for a Locator that no listing could have given.
var ErrBadLocator = errors.New("the locator is malformed")

// errChanged says that the origin no longer has the version that a Locator names.
var errChanged = fmt.Errorf("%w since it was listed", web.ErrChanged)

// A Resolver asks origins for the files that locators name.
type Resolver struct {
	// Client's policy is widened by the server that a source or a locator names.
	Client     *web.Client
	lookups    origin.Lookups
	registries *oci.Client
}

// NewResolver returns a resolver that is safe for concurrent use.
func NewResolver(client *web.Client, lookups origin.Lookups) Resolver {
	return Resolver{client, lookups, oci.NewClient(client, lookups)}
}

// A Resolved is a file that its origin has agreed to give.
type Resolved struct {
	Object origin.Object
	// Unshared is set in place of Object if the file is no blob, as when it has no size or no version.
	// It gives the bytes from their start. The caller must close it.
	Unshared io.ReadCloser
}

// Resolve asks the origin, with the locator's credentials. If the origin now has another version,
// the error wraps [web.ErrChanged].
func (r Resolver) Resolve(ctx context.Context, l Locator) (Resolved, error) {
	return origin.Retry(ctx, func() (Resolved, error) {
		switch {
		case l.Web != nil && l == Locator{Web: l.Web}:
			return l.Web.resolve(ctx, r)
		case l.Hub != nil && l == Locator{Hub: l.Hub}:
			return l.Hub.resolve(ctx, r)
		case l.Registry != nil && l == Locator{Registry: l.Registry}:
			return l.Registry.resolve(ctx, r)
		}
		return Resolved{}, fmt.Errorf("%w: it must have exactly one of web, hub and registry", ErrBadLocator)
	})
}

// webURL parses a URL that has a web server. The parser's error is dropped, since it quotes the URL.
func webURL(s string) (u *url.URL, ok bool) {
	u, err := url.Parse(s)
	return u, err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != ""
}

var errNoWebURL = fmt.Errorf("%w: it has no http(s) URL", ErrBadLocator)
