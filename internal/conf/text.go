package conf

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// ToUTF8 follows a byte-order mark. It refuses a legacy code page, which cannot be told from another.
func ToUTF8(data []byte) ([]byte, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, err
	}
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d is not UTF-8; save the file as UTF-8", i+1)
		}
	}
	return data, nil
}

// syntaxError adds the usual cause to the YAML parser's message.
func syntaxError(err error, data []byte) error {
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	for i, line := range bytes.Split(data, []byte("\n")) {
		if bytes.HasPrefix(bytes.TrimLeft(line, " "), []byte("\t")) {
			return fmt.Errorf("%s (line %d is indented with a tab; use spaces)", message, i+1)
		}
		if bytes.HasPrefix(line, []byte("```")) {
			return fmt.Errorf("%s (line %d is a Markdown fence; remove it)", message, i+1)
		}
		if bytes.Contains(line, []byte(":\u00a0")) || bytes.HasPrefix(bytes.TrimLeft(line, " -"), []byte("\u00a0")) {
			return fmt.Errorf("%s (line %d has a no-break space; type a plain one)", message, i+1)
		}
	}
	return errors.New(message)
}

// Hint says which of the known names was probably meant, or else lists a few.
func Hint[S ~string](got S, known []S) string {
	const listed = 16
	best, bestDistance := S(""), len(got)/3+2
	for _, name := range known {
		if max(len(got)-len(name), len(name)-len(got)) >= bestDistance { // spares the work, of which there may be much
			continue
		}
		if d := distance(strings.ToLower(string(got)), strings.ToLower(string(name))); d < bestDistance {
			best, bestDistance = name, d
		}
	}
	switch {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(known) == 0:
		return "there are none"
	}
	var names []string
	for _, name := range known[:min(len(known), listed)] {
		names = append(names, string(name))
	}
	if len(known) > listed {
		names = append(names, "...")
	}
	return "known: " + strings.Join(names, ", ")
}

// distance is the number of bytes to insert, delete or replace to turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
