// Package sheet reads the text of tables as people type it and spreadsheets save it. Rosters and plugins' data share it.
package sheet

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var lineEnds = strings.NewReplacer("\ufeff", "", "\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode returns a file as UTF-8 with plain line ends. What is not Unicode must look like Windows-1252,
// and is read as that. Since this is a guess, it is reported.
func Decode(data []byte) (text string, guessed bool, err error) {
	var from encoding.Encoding
	switch starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }; {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		from = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xff\xfe"), len(data) > 1 && data[0] != 0 && data[1] == 0:
		from = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), starts("\x00"):
		from = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case utf8.Valid(data):
	case starts("\xef\xbb\xbf") || !isWindows1252(data):
		from = unicode.UTF8 // a guess would spoil names. The bad bytes are reported below
	default:
		from, guessed = charmap.Windows1252, true
	}
	if from != nil {
		if data, err = from.NewDecoder().Bytes(data); err != nil {
			return "", false, err
		}
	}
	text = lineEnds.Replace(strings.TrimRight(string(data), "\x1a\x00")) // an end-of-file mark, or padding
	for _, bad := range []string{"\ufffd", "\x00"} {
		if before, _, found := strings.Cut(text, bad); found {
			return "", false, fmt.Errorf("line %d has characters that cannot be read; retype them, and save the file as CSV UTF-8", 1+strings.Count(before, "\n"))
		}
	}
	return text, guessed, nil
}

// isWindows1252 reports whether text can be in Windows-1252. There, a line with accents is hardly
// ever valid UTF-8, and they do not come in runs, as Cyrillic or Chinese letters do.
func isWindows1252(data []byte) bool {
	const longestRun = 3
	for line := range bytes.Lines(data) {
		run, valid := 0, utf8.Valid(line)
		for _, b := range line {
			if run++; b < utf8.RuneSelf || b == 0xa0 {
				run = 0
			} else if run > longestRun || valid {
				return false
			}
		}
	}
	return true
}

// AsMacRoman returns what text that was read as Windows-1252 would be in the code page of older Macs.
func AsMacRoman(text string) string {
	return strings.Map(func(r rune) rune {
		b, _ := charmap.Windows1252.EncodeRune(r)
		return charmap.Macintosh.DecodeByte(b)
	}, text)
}
