package altoclient

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"

	"hither/internal/wire/alto"
)

// maxDirectories bounds a walk through directories that delegate to others.
const maxDirectories = 8

var errNoCosts = errors.New("its directory offers no endpoint cost service for routingcost")

// discover reads a directory and, until it has found costs, those that it delegates to.
func discover(ctx context.Context, client *http.Client, root *url.URL) (*server, error) {
	s := &server{client: client}
	var failure error
	directories := []string{root.String()}
	for i := 0; i < len(directories); i++ {
		dir, at, err := call[alto.Directory](ctx, client, directories[i], "", alto.MediaDirectory, nil)
		if err != nil {
			failure = err // Another directory may still offer costs.
			continue
		}
		for _, next := range s.addResources(dir, at) {
			if !slices.Contains(directories, next) && len(directories) < maxDirectories {
				directories = append(directories, next)
			}
		}
		if s.costs != "" {
			return s, nil
		}
	}
	return nil, cmp.Or(failure, errNoCosts)
}

// addResources records the resources of a directory that was fetched from at, and returns the URLs of the
// further directories that it names.
func (s *server) addResources(dir alto.Directory, at *url.URL) (further []string) {
	for _, name := range slices.Sorted(maps.Keys(dir.Resources)) {
		r := dir.Resources[name]
		u, err := at.Parse(r.URI)
		switch {
		case err != nil:
		case r.MediaType == alto.MediaDirectory:
			further = append(further, u.String())
		case r.MediaType == alto.MediaAllies:
			s.allies = u.String()
		case r.MediaType == alto.MediaEndpointProp && slices.Contains(r.Capabilities.PropTypes, alto.PropertySite):
			s.properties = u.String()
		case r.MediaType == alto.MediaEndpointCost:
			for _, typeName := range r.Capabilities.CostTypeNames {
				t := dir.Meta.CostTypes[typeName]
				if t.Metric == alto.RoutingCost && (t.Mode == alto.Numerical || t.Mode == alto.Ordinal && s.costs == "") {
					s.costs, s.costType = u.String(), t
				}
			}
		}
	}
	return further
}
