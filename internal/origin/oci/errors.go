package oci

import (
	"encoding/json"

	"oras.land/oras-go/v2/registry/remote/errcode"
)

// An ErrorBody is the body of a registry's refusal. Clients show its messages, and some act on its codes.
type ErrorBody struct {
	Errors []errcode.Error `json:"errors"`
}

// ErrorsIn returns the errors in a refusal's body, or nil if it is not an [ErrorBody] that has some.
func ErrorsIn(body []byte) []errcode.Error {
	var parsed ErrorBody
	if json.Unmarshal(body, &parsed) != nil || len(parsed.Errors) == 0 {
		return nil
	}
	return parsed.Errors
}
