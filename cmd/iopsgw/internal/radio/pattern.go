package radio

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"example.com/iopsgw/internal/conf"
)

// split cuts a line into words. A double quote that starts a word or follows = or ~ opens
// a string with Go's escapes. Any other quote is text, as in 6" hose or don't.
func split(line string) (words []string, err error) {
	for line = strings.TrimSpace(line); line != ""; line = strings.TrimLeft(line, " \t") {
		end := strings.IndexAny(line+" ", " \t")
		word := line[:end]
		if i := strings.IndexByte(word, '"'); i == 0 || i > 0 && strings.ContainsAny(word[i-1:i], "=~") {
			quoted, err := strconv.QuotedPrefix(line[i:])
			if err != nil {
				return nil, fmt.Errorf("a quote is not closed, or holds a bad escape: %.40q", line)
			}
			text, _ := strconv.Unquote(quoted)
			word, end = word[:i]+text, i+len(quoted)
		}
		words, line = append(words, word), line[end:]
	}
	return words, nil
}

// Pattern picks events: a name, and then any of KEY=VALUE and KEY~PART. An absent field is empty.
type Pattern struct {
	text, name string
	terms      []term
}

type term struct {
	key, value string
	part       bool
}

// UnmarshalText reads a pattern for the events of any source. Check holds it to a radio's.
func (p *Pattern) UnmarshalText(text []byte) error {
	words, err := split(string(text))
	if err != nil {
		return err
	}
	*p, err = patternOf(words)
	return err
}

func patternOf(words []string) (Pattern, error) {
	if len(words) == 0 {
		return Pattern{}, errors.New("name an event, as in: floor state=granted")
	}
	p := Pattern{text: quote(words[0]), name: words[0]}
	for _, word := range words[1:] {
		i := strings.IndexAny(word, "=~")
		if i < 1 {
			return Pattern{}, fmt.Errorf("%.40q is neither KEY=VALUE nor KEY~PART; put a value with spaces in double quotes", word)
		}
		p.terms = append(p.terms, term{word[:i], word[i+1:], word[i] == '~'})
		p.text += " " + word[:i+1] + quote(word[i+1:])
	}
	return p, nil
}

// Check refuses a pattern that names an event or a field which radios do not have.
func (p Pattern) Check() error {
	fields, known := eventFields[p.name]
	if !known {
		return fmt.Errorf("unknown event %.40q; %s", p.name, conf.Hint(p.name, slices.Sorted(maps.Keys(eventFields))))
	}
	for _, t := range p.terms {
		if !slices.Contains(fields, t.key) {
			return fmt.Errorf("%s has no field %.40q; %s", p.name, t.key, conf.Hint(t.key, fields))
		}
	}
	return nil
}

// Matches reports whether p picks e.
func (p Pattern) Matches(e Event) bool {
	return e.Name == p.name && !slices.ContainsFunc(p.terms, func(t term) bool {
		got := e.Get(t.key)
		return got != t.value && (!t.part || !strings.Contains(got, t.value))
	})
}

func (p Pattern) String() string { return p.text }
