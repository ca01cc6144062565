package isp

import (
	"net/url"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"hither/internal/base/serve"
	"hither/internal/server/isp/routes"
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

// An altoService computes the answers of the ALTO resources, for requests that the Server has admitted.
type altoService struct {
	routes *routes.Service
	maps   mapCache
	rated  prometheus.Counter
}

// A resource is one ALTO resource that the server offers.
type resource struct {
	id, path     string
	mediaType    string
	accepts      string // the media type of a POST's body, or empty if it takes a GET
	capabilities alto.Capabilities
	usesMap      bool
	static       bool // whether it can be answered without any routes
	answer       func(*altoService, *request) (reply, error)
}

var directoryResource = resource{id: "directory", path: DirectoryPath, mediaType: alto.MediaDirectory, static: true, answer: (*altoService).directory}

var resources = []resource{{
	id: "endpoint-cost", path: "/endpointcost/lookup", answer: (*altoService).endpointCosts,
	mediaType: alto.MediaEndpointCost, accepts: alto.MediaEndpointCostParams, capabilities: anyCosts,
}, {
	id: "endpoint-property", path: "/endpointprop/lookup", answer: (*altoService).endpointProperties,
	mediaType: alto.MediaEndpointProp, accepts: alto.MediaEndpointPropParams, capabilities: alto.Capabilities{PropTypes: properties},
}, {
	id: networkMapID, path: "/networkmap", answer: (*altoService).fullNetworkMap,
	mediaType: alto.MediaNetworkMap,
}, {
	id: "filtered-network-map", path: "/networkmap/filtered", answer: (*altoService).filteredNetworkMap,
	mediaType: alto.MediaNetworkMap, accepts: alto.MediaNetworkMapFilter, usesMap: true,
}, {
	id: "cost-map", path: "/costmap", answer: (*altoService).fullCostMap,
	mediaType: alto.MediaCostMap, capabilities: alto.Capabilities{CostTypeNames: []string{numericalName}}, usesMap: true,
}, {
	id: "filtered-cost-map", path: "/costmap/filtered", answer: (*altoService).filteredCostMap,
	mediaType: alto.MediaCostMap, accepts: alto.MediaCostMapFilter, capabilities: anyCosts, usesMap: true,
}, {
	id: "allies", path: "/allies", answer: (*altoService).allies,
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

func (s *altoService) directory(r *request) (reply, error) {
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

func (s *altoService) allies(r *request) (reply, error) {
	return jsonReply(alto.Allies{Allies: r.policy.Allies.Strings()})
}
