package oci

import (
	"encoding/json"
	"fmt"

	"oras.land/oras-go/v2/registry/remote/errcode"

	"hither/internal/core/origins"
	"hither/internal/origin"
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

// unavailable returns the error for a registry that does not work as it should.
func unavailable(format string, args ...any) error {
	return &origin.Error{Fault: origins.Unavailable, Message: fmt.Sprintf(format, args...)}
}

// badFile returns the error for a manifest or a blob that asking again would not mend.
func badFile(format string, args ...any) error {
	return &origin.Error{Fault: origins.BadFile, Message: fmt.Sprintf(format, args...)}
}
