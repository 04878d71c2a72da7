package sheet

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Words splits a heading, so that "Shift End", "shift-end" and "shift_end" are alike. It also splits at the characters in more.
func Words(heading, more string) []string {
	return strings.FieldsFunc(strings.ToLower(norm.NFC.String(heading)), func(r rune) bool {
		return unicode.IsSpace(r) || r == '_' || r == '-' || strings.ContainsRune(more, r)
	})
}

// IsASCII reports whether text is spared the slower checks.
func IsASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// Visible drops the format characters, such as a zero-width space or a mark of direction, that come along with pasted text.
func Visible(text string) string {
	if IsASCII(text) {
		return text
	}
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Cf, r) {
			return -1
		}
		return r
	}, text))
}

// Cyrillic and Greek letters, above the Latin ones that most fonts draw alike.
const (
	foreignLetters = "АВЕКМНОРСТУХІЈЅаеорсухіјѕΑΒΕΖΗΙΚΜΝΟΡΤΥΧον"
	latinLetters   = "ABEKMHOPCTYXIJSaeopcyxijsABEZHIKMNOPTYXov"
)

// Plain returns text as a reader would type it: with no invisible characters, and with ASCII in place of its look-alikes.
func Plain(text string) string {
	if IsASCII(text) {
		return text
	}
	return strings.Map(func(r rune) rune {
		switch i := strings.IndexRune(foreignLetters, r); {
		case i >= 0:
			return rune(latinLetters[utf8.RuneCountInString(foreignLetters[:i])])
		case unicode.Is(unicode.Pd, r), r == '−':
			return '-'
		case unicode.In(r, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point):
			return -1
		}
		return r
	}, norm.NFKC.String(Visible(text)))
}

// Fold returns the same for names that a reader would take for one: it keeps only letters and digits, plain and in lower case.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, Plain(name))
}
