package mirror

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"hither/internal/content"
	"hither/internal/origin"
	"hither/internal/origin/oci"
)

// basicChallenge asks a client for its name and password. The mirror takes those to the registry or to its
// token server, and so can renew a token in the middle of a layer, which a client's own token would not allow.
const basicChallenge = `Basic realm="hither"`

var (
	// registryPath matches /v2/NAME/KIND/LAST. A name may itself hold a word such as blobs.
	registryPath = regexp.MustCompile(`^/v2/(.+)/(manifests|blobs|referrers|tags)/([^/]+)$`)
	// linkTarget matches a URL in a Link header.
	linkTarget = regexp.MustCompile(`<[^>]*>`)
)

// serveRegistry answers /v2/, as the OCI distribution specification has it for pulls.
func (s *server) serveRegistry(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Docker-Distribution-API-Version", "registry/2.0")
	if r.URL.Path == "/v2/" || r.URL.Path == "/v2" {
		// podman and skopeo send credentials only if this answer has a challenge, whatever its status. With
		// the status 401, Docker would refuse to go on without credentials.
		w.Header().Set("WWW-Authenticate", basicChallenge)
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, "{}\n") // It fails only if the client has gone.
		return nil
	}
	match := registryPath.FindStringSubmatch(r.URL.Path)
	if match == nil || match[2] == "tags" && match[3] != "list" {
		return errorf(http.StatusNotFound, "the mirror serves manifests/, blobs/, referrers/ and tags/list, below /v2/HOST/NAME/")
	}
	host, name := s.repositoryOf(r, match[1])
	repository, err := s.registries.Repository(host, name, oci.CredentialsOf(r))
	if err != nil {
		return err
	}
	kind, last := match[2], match[3]
	switch kind {
	case "manifests":
		return s.serveManifest(w, r, repository, last)
	case "tags":
		return s.serveList(w, r, repository, "tags/list")
	}
	sum, err := oci.ParseDigest(last)
	if err != nil {
		return err
	}
	if kind == "referrers" {
		return s.serveList(w, r, repository, "referrers/"+last)
	}
	return s.serveBlob(w, r, repository, sum)
}

// repositoryOf splits the name in a request's path. containerd gives the host as ns, and podman puts it
// before the name. dockerd gives none, since it asks a mirror only for what is on Docker Hub.
func (s *server) repositoryOf(r *http.Request, written string) (host, name string) {
	if ns := r.URL.Query().Get("ns"); ns != "" {
		return ns, written
	}
	first, rest, hasRest := strings.Cut(written, "/")
	host, certain := oci.HostFromPath(first)
	_, hubForbidden := s.Client.Policy().Server(oci.Server(oci.DockerHub))
	if certain || hasRest && (hubForbidden != nil || s.Client.Policy().Names(host)) {
		return host, rest
	}
	return oci.DockerHub, written
}

// serveManifest reads all of a manifest before it answers, so that wrong bytes give an error status.
// The client can then turn to the registry itself, which podman does only at this step.
func (s *server) serveManifest(w http.ResponseWriter, r *http.Request, repository *oci.Repository, version string) error {
	manifest, err := repository.Resolve(r.Context(), version, strings.Join(r.Header.Values("Accept"), ", "))
	if err != nil {
		return err
	}
	header, size := digestHeaders(manifest.Blob.Checksum, manifest.MediaType), manifest.Blob.Size
	p := planAnswer(r, header, size)
	if p.from == p.to || r.Method == http.MethodHead {
		p.writeHeader(w, header, size)
		return nil
	}
	data, err := repository.Read(r.Context(), s.Fetcher, manifest)
	if err != nil {
		return err
	}
	repository.RememberLayers(data)
	p.writeHeader(w, header, size)
	write(w, data[p.from:p.to])
	return nil
}

func (s *server) serveBlob(w http.ResponseWriter, r *http.Request, repository *oci.Repository, sum content.Checksum) error {
	object, err := repository.Blob(r.Context(), sum, 0)
	if errors.Is(err, oci.ErrNoSize) {
		return s.relayBlob(w, r, repository, sum)
	}
	if err != nil {
		return err
	}
	// A client that asks for ranges may be one that reads only the files which it needs.
	store, hasStore := s.Fetcher.(origin.Prefetcher)
	ahead, abandon := context.WithCancel(context.WithoutCancel(r.Context()))
	if hasStore && r.Method == http.MethodGet && r.Header.Get("Range") == "" {
		repository.FetchLayersAfter(ahead, store, sum)
	}
	// The later layers go on after this one has been served, but not if its client gives up.
	keep := context.AfterFunc(r.Context(), abandon)
	err = s.serveObject(w, r, object, digestHeaders(sum, "application/octet-stream"))
	if err == nil {
		keep()
	}
	return err
}

// relayBlob passes on a blob whose size is not known. If it has the wrong digest, its body is not ended.
func (s *server) relayBlob(w http.ResponseWriter, r *http.Request, repository *oci.Repository, sum content.Checksum) error {
	reply, err := repository.Get(r.Context(), repository.URL("blobs/"+sum.String()), nil)
	if err != nil {
		return err
	}
	reply.Body, reply.ContentLength = origin.Verified(reply.Body, sum), -1
	w.Header().Set(oci.DigestHeader, sum.String())
	s.relay(w, r, reply)
	return nil
}

func digestHeaders(sum content.Checksum, mediaType string) http.Header {
	return http.Header{"Content-Type": {mediaType}, oci.DigestHeader: {sum.String()}, "Etag": {`"` + sum.String() + `"`}}
}

// serveList passes on one page of tags or of referrers.
func (s *server) serveList(w http.ResponseWriter, r *http.Request, repository *oci.Repository, path string) error {
	target, query := repository.URL(path), r.URL.Query()
	query.Del("ns")
	target.RawQuery = query.Encode()
	header := http.Header{}
	copyHeaders(header, r.Header, "Accept")
	reply, err := repository.Get(r.Context(), target, header)
	if err != nil {
		return err
	}
	copyHeaders(w.Header(), reply.Header, "OCI-Filters-Applied")
	for _, link := range reply.Header.Values("Link") {
		w.Header().Add("Link", linkTarget.ReplaceAllStringFunc(link, func(target string) string {
			return "<" + pageAtMirror(r.URL, strings.Trim(target, "<>")) + ">"
		}))
	}
	s.relay(w, r, reply)
	return nil
}

// pageAtMirror returns where the mirror has another page of the list that was asked for. Pages differ
// only in their queries.
func pageAtMirror(asked *url.URL, page string) string {
	_, rawQuery, _ := strings.Cut(page, "?")
	query, _ := url.ParseQuery(rawQuery) // It gives the parameters that are well formed.
	query.Del("ns")
	if ns := asked.Query().Get("ns"); ns != "" {
		query.Set("ns", ns)
	}
	return (&url.URL{Path: asked.Path, RawQuery: query.Encode()}).String()
}
