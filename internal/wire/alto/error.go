package alto

import "fmt"

// The error codes.
const (
	CodeSyntax            = "E_SYNTAX"
	CodeMissingField      = "E_MISSING_FIELD"
	CodeInvalidFieldType  = "E_INVALID_FIELD_TYPE"
	CodeInvalidFieldValue = "E_INVALID_FIELD_VALUE"
)

// An Error is the response to a request that is wrong.
type Error struct {
	Meta ErrorMeta `json:"meta"`
}

// ErrorMeta says what is wrong.
type ErrorMeta struct {
	Code        string `json:"code"`
	Field       string `json:"field,omitempty"` // Field is a path such as cost-type/cost-mode.
	Value       string `json:"value,omitempty"`
	SyntaxError string `json:"syntax-error,omitempty"`
	// Reason explains the error to a person. The field is Hither's own.
	Reason string `json:"priv:hither-reason,omitempty"`
}

// InvalidValue returns the error for a field whose value is wrong. The error repeats only the start of the value.
func InvalidValue(field, value, reason string) *Error {
	return &Error{ErrorMeta{Code: CodeInvalidFieldValue, Field: field, Value: fmt.Sprintf("%.200s", value), Reason: reason}}
}

func (e *Error) Error() string {
	s := fmt.Sprintf("ALTO error %.40q", e.Meta.Code)
	if e.Meta.Field != "" {
		s += fmt.Sprintf(" in %.80q", e.Meta.Field)
	}
	if why := e.Meta.SyntaxError + e.Meta.Reason; why != "" {
		s += fmt.Sprintf(": %.200q", why)
	}
	return s
}
