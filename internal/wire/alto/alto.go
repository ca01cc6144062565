// Package alto holds the messages of RFC 7285, Application-Layer Traffic Optimization, by which an ISP tells hosts
// what it costs to reach an address. Every message can be encoded and decoded with encoding/json.
package alto

// These are the media types. A request must have the type that its resource accepts.
const (
	MediaDirectory          = "application/alto-directory+json"
	MediaNetworkMap         = "application/alto-networkmap+json"
	MediaNetworkMapFilter   = "application/alto-networkmapfilter+json"
	MediaCostMap            = "application/alto-costmap+json"
	MediaCostMapFilter      = "application/alto-costmapfilter+json"
	MediaEndpointProp       = "application/alto-endpointprop+json"
	MediaEndpointPropParams = "application/alto-endpointpropparams+json"
	MediaEndpointCost       = "application/alto-endpointcost+json"
	MediaEndpointCostParams = "application/alto-endpointcostparams+json"
	MediaError              = "application/alto-error+json"

	// MediaAllies is Hither's own type, for the Allies message.
	MediaAllies = "application/vnd.hither.allies+json"
)

// These are Hither's own endpoint properties. Both are strings, and are absent if unknown.
const (
	// PropertySite is a place, such as as64500/north/turin.
	PropertySite = "priv:hither-site"
	// PropertyPeering is "true" for an address behind a peering link.
	PropertyPeering = "priv:hither-peering"
)

// These limit one request to Hither's server.
const (
	// MaxEndpoints bounds each list of addresses or PIDs. It is more peers than a
	// client knows of for one torrent.
	MaxEndpoints = 10_000
	// MaxPairs bounds sources times destinations, which is the size of the answer.
	MaxPairs = 100_000
	// MaxConstraints bounds a request's constraints. It is ample, since two are enough for any range.
	MaxConstraints = 16
	// MaxRequestSize, in bytes, has room for MaxEndpoints indented IPv6 addresses.
	MaxRequestSize = 1 << 20
)

// A Directory lists what a server offers.
type Directory struct {
	Meta      Meta                `json:"meta"`
	Resources map[string]Resource `json:"resources"`
}

// A Resource is one entry of a directory.
type Resource struct {
	URI          string       `json:"uri"` // URI may be relative to that of the directory.
	MediaType    string       `json:"media-type"`
	Accepts      string       `json:"accepts,omitempty"` // Accepts is empty for a resource that is read with GET.
	Capabilities Capabilities `json:"capabilities,omitzero"`
	Uses         []string     `json:"uses,omitempty"`
}

// Capabilities says what a resource can be asked.
type Capabilities struct {
	CostTypeNames   []string `json:"cost-type-names,omitempty"` // These are keys of the directory's CostTypes.
	CostConstraints bool     `json:"cost-constraints,omitempty"`
	PropTypes       []string `json:"prop-types,omitempty"`
}

// Meta describes a response. Each kind of response has only some of the fields.
type Meta struct {
	CostTypes         map[string]CostType `json:"cost-types,omitempty"`
	DefaultNetworkMap string              `json:"default-alto-network-map,omitempty"`
	VTag              VTag                `json:"vtag,omitzero"`
	DependentVTags    []VTag              `json:"dependent-vtags,omitzero"`
	CostType          CostType            `json:"cost-type,omitzero"`
}

// A VTag names one version of a resource.
type VTag struct {
	ResourceID string `json:"resource-id"`
	Tag        string `json:"tag"`
}

// Allies lists an ISP's allied networks, with one rule in each string.
type Allies struct {
	Allies []string `json:"allies"`
}
