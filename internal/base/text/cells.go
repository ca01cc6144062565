package text

import "unicode"

// Separators holds the characters that spreadsheets write between cells, the likeliest first.
const Separators = ",;\t|"

// IsPadding reports whether r is what pasting leaves around a value: space,
// an invisible character, or a quote that CSV does not know.
func IsPadding(r rune) bool {
	return unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Quotation_Mark)
}
