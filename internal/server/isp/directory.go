package isp

import (
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"hither/internal/base/serve"
	"hither/internal/wire/alto"
)

// DirectoryPath is the path of the ALTO directory, which lists the server's resources.
const DirectoryPath = "/directory"

const (
	networkMapID = "network-map"
	propertyPID  = networkMapID + ".pid"

	numericalName = "num-routing"
	ordinalName   = "ord-routing"
)

var (
	costTypes = map[string]alto.CostType{
		numericalName: {Mode: alto.Numerical, Metric: alto.RoutingCost},
		ordinalName:   {Mode: alto.Ordinal, Metric: alto.RoutingCost},
	}
	anyCosts   = alto.Capabilities{CostTypeNames: []string{numericalName, ordinalName}, CostConstraints: true}
	properties = []string{propertyPID, alto.PropertySite, alto.PropertyPeering}
)

// A resource is one ALTO resource that the server offers.
type resource struct {
	id, path     string
	mediaType    string
	accepts      string // the media type of a POST's body, or empty if it takes a GET
	capabilities alto.Capabilities
	usesMap      bool
	static       bool // whether it can be answered without any routes
	answer       func(*Server, *request) (reply, error)
}

var directoryResource = resource{id: "directory", path: DirectoryPath, mediaType: alto.MediaDirectory, static: true, answer: (*Server).directory}

var resources = []resource{{
	id: "endpoint-cost", path: "/endpointcost/lookup", answer: (*Server).endpointCosts,
	mediaType: alto.MediaEndpointCost, accepts: alto.MediaEndpointCostParams, capabilities: anyCosts,
}, {
	id: "endpoint-property", path: "/endpointprop/lookup", answer: (*Server).endpointProperties,
	mediaType: alto.MediaEndpointProp, accepts: alto.MediaEndpointPropParams, capabilities: alto.Capabilities{PropTypes: properties},
}, {
	id: networkMapID, path: "/networkmap", answer: (*Server).fullNetworkMap,
	mediaType: alto.MediaNetworkMap,
}, {
	id: "filtered-network-map", path: "/networkmap/filtered", answer: (*Server).filteredNetworkMap,
	mediaType: alto.MediaNetworkMap, accepts: alto.MediaNetworkMapFilter, usesMap: true,
}, {
	id: "cost-map", path: "/costmap", answer: (*Server).fullCostMap,
	mediaType: alto.MediaCostMap, capabilities: alto.Capabilities{CostTypeNames: []string{numericalName}}, usesMap: true,
}, {
	id: "filtered-cost-map", path: "/costmap/filtered", answer: (*Server).filteredCostMap,
	mediaType: alto.MediaCostMap, accepts: alto.MediaCostMapFilter, capabilities: anyCosts, usesMap: true,
}, {
	id: "allies", path: "/allies", answer: (*Server).allies,
	mediaType: alto.MediaAllies, static: true,
}}

// resourceAt returns the resource at a path, or nil if there is none.
func resourceAt(path string) *resource {
	if path == DirectoryPath {
		return &directoryResource
	}
	if i := slices.IndexFunc(resources, func(r resource) bool { return r.path == path }); i >= 0 {
		return &resources[i]
	}
	return nil
}

func (s *Server) directory(r *request) (reply, error) {
	d := alto.Directory{Meta: alto.Meta{CostTypes: costTypes, DefaultNetworkMap: networkMapID}, Resources: map[string]alto.Resource{}}
	for _, res := range resources {
		entry := alto.Resource{URI: r.uri(res.path), MediaType: res.mediaType, Accepts: res.accepts, Capabilities: res.capabilities}
		if res.usesMap {
			entry.Uses = []string{networkMapID}
		}
		d.Resources[res.id] = entry
	}
	return jsonReply(d)
}

// uri returns the URI by which the asker reaches path. Behind a proxy the URI is relative, because the server
// knows neither the scheme nor the path prefix that the proxy uses.
func (r *request) uri(path string) string {
	if r.Host == "" || r.policy.Proxies.Trusted.Contains(serve.RemoteAddr(r.Request)) {
		return path[1:]
	}
	u := url.URL{Scheme: "http", Host: r.Host, Path: path}
	if r.TLS != nil {
		u.Scheme = "https"
	}
	return u.String()
}

func (s *Server) allies(r *request) (reply, error) {
	return jsonReply(alto.Allies{Allies: r.policy.Allies.Strings()})
}

// negotiate fails unless the method and the media types of r suit the resource.
func (res *resource) negotiate(r *http.Request) error {
	sent, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	switch {
	case res.accepts == "" && r.Method != http.MethodGet && r.Method != http.MethodHead:
		return refuse(http.StatusMethodNotAllowed, "ask for %s with GET", res.path).with("Allow", "GET, HEAD")
	case res.accepts != "" && r.Method != http.MethodPost:
		return refuse(http.StatusMethodNotAllowed, "ask for %s with a POST of %s", res.path, res.accepts).with("Allow", "POST")
	case res.accepts != "" && !strings.EqualFold(strings.TrimSpace(sent), res.accepts):
		return refuse(http.StatusUnsupportedMediaType, "send the header Content-Type: %s", res.accepts).with("Accept", res.accepts)
	case !acceptable(strings.Join(r.Header["Accept"], ","), res.mediaType):
		return refuse(http.StatusNotAcceptable, "the answer is %s, which the Accept header does not allow", res.mediaType)
	}
	return nil
}

// acceptable reports whether an Accept header allows mediaType. The most specific media range that
// matches it decides.
func acceptable(header, mediaType string) bool {
	allowed, best := strings.TrimSpace(header) == "", -1
	for item := range strings.SplitSeq(header, ",") {
		name, params, _ := mime.ParseMediaType(item)
		if rank := slices.Index([]string{"*/*", "application/*", mediaType}, name); rank > best {
			q, err := strconv.ParseFloat(params["q"], 64)
			allowed, best = err != nil || q > 0, rank
		}
	}
	return allowed
}
