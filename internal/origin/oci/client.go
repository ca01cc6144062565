// Package oci reads images from registries, by the OCI distribution specification.
//
// A [Repository] makes one caller's requests, with that caller's credentials. It turns a tag or a digest
// into an [origin.Object], or into the registry's refusal. The registry is asked even if the bytes are at
// hand, because its answer is the access check.
//
// The token client of oras-go is not used. It keeps its tokens to itself, while a blob's ranges are
// requested by package origin/http, and it looks names up past our dialer.
package oci

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"hither/internal/origin"
	web "hither/internal/origin/http"
)

// maxAccounts bounds how many pairs of a repository and credentials have their state kept. One that is
// forgotten costs a challenge and a token.
const maxAccounts = 512

// A Client opens repositories, and keeps what one request learns for the next. It is safe for concurrent use.
type Client struct {
	web     *web.Client
	lookups origin.Lookups

	mu       sync.Mutex
	accounts *simplelru.LRU[[sha256.Size]byte, *account]
}

// An account is what is known of one repository for the callers who have the same credentials.
type account struct {
	images  images
	login   login
	limit   rateLimit
	granted grants
}

// NewClient returns a client that calls registries, their token servers and their storage through client.
func NewClient(client *web.Client, lookups origin.Lookups) *Client {
	accounts, _ := simplelru.NewLRU[[sha256.Size]byte, *account](maxAccounts, nil) // It fails only for a size below 1.
	return &Client{web: client, lookups: lookups, accounts: accounts}
}

// Repository returns a caller's view of a repository. It makes no request. The client's policy decides
// whether the host may be called, and with which scheme.
func (c *Client) Repository(host, name string, credentials Credentials) (*Repository, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	host, name = canonical(host, name)
	server, err := c.web.Policy().Server(Server(host))
	if err != nil {
		return nil, err
	}
	return &Repository{
		web: c.web, lookups: c.lookups, server: server, host: host, name: name, credentials: credentials,
		account: c.accountOf(server, name, credentials),
	}, nil
}

// RepositoryAt is like Repository, for a server that the user has named. The policy is widened by it.
func (c *Client) RepositoryAt(server *url.URL, name string, credentials Credentials) (*Repository, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	host, name := canonical(server.Host, name)
	return &Repository{
		web: c.web.With(server), lookups: c.lookups, server: server, host: host, name: name, credentials: credentials,
		account: c.accountOf(server, name, credentials),
	}, nil
}

func (c *Client) accountOf(server *url.URL, name string, credentials Credentials) *account {
	key := sha256.Sum256(fmt.Appendf(nil, "%q %q %q", web.ServerOf(server), name, credentials))
	c.mu.Lock()
	defer c.mu.Unlock()
	found, ok := c.accounts.Get(key)
	if !ok {
		found = &account{login: login{fetching: make(chan struct{}, 1)}}
		c.accounts.Add(key, found)
	}
	return found
}

// Credentials are what a caller shows to a registry. The zero value is an anonymous caller's.
type Credentials struct {
	// Username and Password go to the registry or to its token server, and only once it asks for them.
	Username, Password string
	// IdentityToken is an OAuth 2 refresh token, which some registries give at login in place of a password.
	IdentityToken string
	// Token is a bearer token for the registry itself. It cannot be renewed.
	Token string
}

// CredentialsOf returns the credentials in a client's request.
func CredentialsOf(r *http.Request) Credentials {
	// A podman that has no credentials answers a challenge with an empty name and password.
	if username, password, ok := r.BasicAuth(); ok {
		return Credentials{Username: username, Password: password}
	}
	if scheme, token := cutScheme(r.Header.Get("Authorization")); scheme == bearer {
		return Credentials{Token: token}
	}
	return Credentials{}
}

func (c Credentials) anonymous() bool { return c == Credentials{} }

func (c Credentials) hasPassword() bool { return c.Username != "" || c.Password != "" }
