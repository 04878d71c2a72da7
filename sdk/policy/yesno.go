package policy

// ParseYesNo reads yes or no as a roster does, in upper or lower case: true, yes, y, x, on, 1, a tick, their
// opposites, and what spreadsheets write in other languages. For anything else, empty text included, ok is false.
func ParseYesNo(text string) (yes, ok bool) {
	var word [len("verdadero")]byte
	if len(text) > len(word) {
		return false, false
	}
	for i := 0; i < len(text); i++ {
		if word[i] = text[i]; 'A' <= text[i] && text[i] <= 'Z' {
			word[i] += 'a' - 'A'
		}
	}
	switch string(word[:len(text)]) {
	case "true", "yes", "on", "1", "y", "t", "x", "✓", "✔", "ja", "oui", "si", "wahr", "vrai", "verdadero", "vero", "waar":
		return true, true
	case "false", "no", "off", "0", "n", "f", "nein", "non", "nee", "falsch", "faux", "falso", "onwaar":
		return false, true
	}
	return false, false
}

// IsYes reports whether the value of key is a yes, as [ParseYesNo] reads it.
func (a Attributes) IsYes(key string) bool {
	yes, _ := ParseYesNo(a.Get(key))
	return yes
}
