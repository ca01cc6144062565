// Package keyword turns names and queries into the words by which content is
// found. Case and accents do not count. In a script without spaces, any part of a
// name finds it.
package keyword

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

const (
	// MaxName is the longest name or query, in bytes.
	MaxName = 255
	// MaxKeys bounds the lookups that publishing one name costs.
	MaxKeys = 48
)

var (
	// In the accented scripts, marks are accents or optional vowels, which people leave out
	// as they type. In other scripts, marks make different letters.
	accented = []*unicode.RangeTable{unicode.Latin, unicode.Greek, unicode.Cyrillic, unicode.Arabic, unicode.Hebrew}
	// The unspaced scripts have no spaces between words or, like Korean, join words to each other.
	unspaced = []*unicode.RangeTable{
		unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar, unicode.Tibetan,
	}
	// People type these letters as plain Latin ones, though Unicode has no decomposition for them.
	toPlainLatin = strings.NewReplacer("æ", "ae", "œ", "oe", "ø", "o", "ł", "l", "đ", "d", "ð", "d", "þ", "th", "ı", "i", "ħ", "h")
)

func isUnspaced(r rune) bool {
	return r > unicode.MaxLatin1 && (unicode.In(r, unspaced...) || r == 'ー') // Both kana share that mark, so Unicode gives it to neither.
}

// fold removes case, accents and invisible characters.
func fold(text string) string {
	var b strings.Builder
	dropMarks := false
	for _, r := range norm.NFKD.String(cases.Fold().String(norm.NFKD.String(text))) {
		switch {
		case unicode.In(r, unicode.Cf, unicode.Variation_Selector): // These are invisible.
		case !unicode.Is(unicode.Mn, r):
			dropMarks = !unicode.IsLetter(r) && !unicode.IsMark(r) || unicode.In(r, accented...)
			fallthrough
		case !dropMarks:
			b.WriteRune(r)
		}
	}
	return toPlainLatin.Replace(norm.NFC.String(b.String()))
}

// Words are the distinct words of a text, folded. A stretch of a script without
// spaces is one word.
type Words []string

// Split returns the words of a name or a query.
func Split(text string) (words Words) {
	var word []rune
	for _, r := range fold(text) + " " {
		inWord := unicode.In(r, unicode.Letter, unicode.Number, unicode.Mark)
		if len(word) > 0 && (!inWord || isUnspaced(r) != isUnspaced(word[0]) && !unicode.IsMark(r)) {
			words, word = appendNew(words, string(word)), word[:0]
		}
		if inWord {
			word = append(word, r)
		}
	}
	return words
}

// Check fails if a text cannot serve as a name or a query. The error says why.
func Check(text string) error {
	switch {
	case len(text) > MaxName:
		return fmt.Errorf("it is longer than %d bytes", MaxName)
	case !utf8.ValidString(text):
		return errors.New("it is not UTF-8 text")
	case len(Split(text)) == 0:
		return errors.New("it has no letter or digit")
	}
	return nil
}

// appendNew appends s unless the list has it.
func appendNew(list []string, s string) []string {
	if slices.Contains(list, s) {
		return list
	}
	return append(list, s)
}

// Match reports whether a name with these words has every word of a query.
func (w Words) Match(query Words) bool {
	for _, wanted := range query {
		anyPart := strings.IndexFunc(wanted, isUnspaced) == 0
		if !slices.ContainsFunc(w, func(word string) bool { return word == wanted || anyPart && strings.Contains(word, wanted) }) {
			return false
		}
	}
	return true
}

// Keys returns the keys under which a name is published, up to MaxKeys. Each word is a key. In a
// script without spaces, the keys are each Chinese character and each pair of other letters.
func (w Words) Keys() (keys []string) {
	for _, word := range w {
		letters := []rune(word)
		if !isUnspaced(letters[0]) || len(letters) == 1 {
			keys = appendNew(keys, word)
			continue
		}
		for i, r := range letters {
			if unicode.Is(unicode.Han, r) {
				keys = appendNew(keys, string(r))
			} else if i+1 < len(letters) {
				keys = appendNew(keys, string(letters[i:i+2]))
			}
		}
	}
	return keys[:min(len(keys), MaxKeys)]
}

// Key returns the key under which to look for a query. That is its longest key, which is likely
// the rarest. It is empty if the query has no words.
func (w Words) Key() (best string) {
	for _, key := range w.Keys() {
		if len(key) > len(best) {
			best = key
		}
	}
	return best
}
