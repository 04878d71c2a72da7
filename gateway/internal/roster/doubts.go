package roster

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/sheet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/sdk/policy"
)

// doubts has one warning of each kind for each column, since a mistake may be in every row.
type doubts struct {
	all    []doubt
	byKind map[doubtKind]int
}

type doubtKind struct{ key, format string }

type doubt struct {
	text string
	more int
}

// doubt notes what is probably a mistake. With no key it is about the whole row, and with no row about the file.
func (r *Roster) doubt(row int, key, format string, args ...any) {
	d, kind := &r.doubts, doubtKind{key, format}
	if i, seen := d.byKind[kind]; seen {
		d.all[i].more++
		return
	}
	text := fmt.Sprintf(format, args...)
	if key != "" {
		text = r.place(row, key) + ": " + text
	} else if row > 0 {
		text = fmt.Sprintf("row %d: %s", row, text)
	}
	if d.byKind == nil {
		d.byKind = map[doubtKind]int{}
	}
	d.byKind[kind], d.all = len(d.all), append(d.all, doubt{text: text})
}

// Warnings returns what was read as it stands, but was probably meant otherwise.
func (r *Roster) Warnings() (warnings []string) {
	for _, d := range r.doubts.all {
		if d.more > 0 {
			d.text += fmt.Sprintf(" (%d more like it)", d.more)
		}
		warnings = append(warnings, d.text)
	}
	return warnings
}

var (
	formulaError = regexp.MustCompile(`^#(N/A|NV|[A-Z/0]{3,8}[!?]|#+)$`)
	mangledDate  = regexp.MustCompile(`^(\d\d?-(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)|(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)-\d\d)$`)
	// UTF-8 that a program took for Windows-1252, and saved again.
	doubleEncoded = regexp.MustCompile(`[ÂÃ][\x{80}-\x{bf}ŸœŒ–„]|â€`)
	placeholders  = []string{"-", "--", "–", "—", "?", `"`, "〃", "n/a", "none", "null", "tbd", "tbc", "ditto", "same"}
)

func isFormulaError(cell string) bool { return cell[0] == '#' && formulaError.MatchString(cell) }

// shown quotes a cell for a warning, which a password must stay out of.
func (c *column) shown(cell string) string {
	if c.isCredential() {
		return "the value"
	}
	return fmt.Sprintf("%.60q", cell)
}

func (r *Roster) doubtCell(row int, c *column, cell string) {
	switch isName := c.key == "id" || c.key == "password" || c.key == "agency"; {
	case isFormulaError(cell):
		r.doubt(row, c.key, "%s looks like a spreadsheet's error, but is read as ordinary text; fix the formula", c.shown(cell))
	case isName && len(cell) <= len("Mar-01") && strings.Contains(cell, "-") && mangledDate.MatchString(cell):
		r.doubt(row, c.key, "%s looks as if a spreadsheet made a date of it; format the column as text and type it again", c.shown(cell))
	case isName && c.key != "id" && slices.ContainsFunc(placeholders, func(p string) bool { return strings.EqualFold(p, cell) }):
		r.doubt(row, c.key, "%s looks like a placeholder, but is read as the %s; fill the cell in, or leave it empty", c.shown(cell), c.key)
	case c.isFreeText():
		r.doubtText(row, c, cell)
	default:
		r.doubtText(row, c, sheet.Visible(cell))
	}
}

// doubtText finds characters that make a name another one than it seems.
func (r *Roster) doubtText(row int, c *column, text string) {
	const quotes = `'"‘’‚“”„«»`
	first, _ := utf8.DecodeRuneInString(text)
	last, _ := utf8.DecodeLastRuneInString(text)
	if strings.ContainsRune(quotes, first) && strings.ContainsRune(quotes, last) {
		r.doubt(row, c.key, "the quotation marks in %s are read as part of it; remove them", c.shown(text))
	}
	if sheet.IsASCII(text) {
		return
	}
	text = norm.NFC.String(text)
	isProse := c.field == nil && strings.Contains(text, " ") // where dashes and other scripts are at home
	switch plain := sheet.Plain(text); {
	case r.guessed && c.isCredential():
		r.doubt(row, c.key, "the file is not UTF-8, so the accents here are a guess; save it as CSV UTF-8")
	case r.guessed:
		r.doubt(row, "", "the file is not UTF-8. It is read as Windows-1252, which gives %.60q; from a Mac it would be %.60q. Save it as CSV UTF-8",
			text, sheet.AsMacRoman(text))
	case doubleEncoded.MatchString(text):
		r.doubt(row, c.key, "%s was once saved in the wrong encoding; type it again", c.shown(text))
	case !strings.ContainsFunc(norm.NFKC.String(text), isASCIILetter): // other scripts have their own uses for both kinds below
	case sheet.Visible(text) != text:
		r.doubt(row, c.key, "%s has an invisible character, which is read as part of it; type it again", c.shown(text))
	case sheet.IsASCII(plain) && !isProse:
		r.doubt(row, c.key, "%s has a character that only looks like a plain one; type it again", c.shownInASCII(text))
	}
}

func (c *column) shownInASCII(cell string) string {
	if c.isCredential() {
		return c.shown(cell)
	}
	return fmt.Sprintf("%+.60q", cell)
}

func isASCIILetter(r rune) bool { return r < utf8.RuneSelf && unicode.IsLetter(r) }

// doubtEmptyCells finds a column of ticks, where whoever left a cell empty meant no.
func (r *Roster) doubtEmptyCells() {
	for _, c := range r.columns {
		if c.presetYes && c.yes > 0 && c.no == 0 && c.yes < len(r.Users) {
			r.doubt(0, "", "an empty cell under "+c.key+" means yes, and there are %d; write yes or no in each", len(r.Users)-c.yes)
		}
	}
}

// A standing is how an attribute's column may say that a user is no longer to be let in.
type standing uint8

const (
	saysNothing standing = iota
	yesIsIn
	yesIsOut
	inWords
)

var wordsForOut = strings.Fields("inactive disabled deactivated retired resigned left leaver deleted removed suspended barred blocked " +
	"revoked expired archived terminated lost stolen donotuse")

func standingOf(folded string) standing {
	switch name := strings.TrimPrefix(folded, "is"); {
	case slices.Contains(strings.Fields("active enabled current valid inservice authorised authorized approved"), name):
		return yesIsIn
	case slices.Contains(wordsForOut, name):
		return yesIsOut
	case strings.HasSuffix(name, "status"), slices.Contains(strings.Fields("state note notes comment comments remark remarks"), name):
		return inWords
	}
	return saysNothing
}

func (s standing) isOut(cell string) bool {
	yes, isYesNo := policy.ParseYesNo(cell)
	switch {
	case s == saysNothing:
		return false
	case s == yesIsOut: // a date of leaving counts too
		return yes || !isYesNo && cell != ""
	case s == yesIsIn && (isYesNo || cell == ""):
		return !yes
	}
	return slices.Contains(wordsForOut, sheet.Fold(cell))
}

func hasCommentMark(cell string) bool {
	return (strings.HasPrefix(cell, "#") || strings.HasPrefix(cell, "//")) && !isFormulaError(cell)
}

// isComment reports whether a row starts with a comment's mark, and has no ID that a user could have.
func isComment(cells []string, id int) bool {
	return hasCommentMark(cells[0]) && (id >= len(cells) || !directory.ValidID(mc.UserID(cells[id])) || slices.Equal(cells, []string{"#"}))
}

const howToSwitchOff = "To shut them out, delete the row or put no under may_use_iops"

// doubtSwitchedOff finds a row that someone meant to switch off in a way that has no effect.
func (r *Roster) doubtSwitchedOff(u *directory.User, row int, cells []string, marked bool) {
	if isNumber := strings.Trim(cells[0], "#0123456789") == ""; marked && !isNumber {
		r.doubt(row, "", "the row looks commented out, but is read as the user %.60q. "+howToSwitchOff, u.ID)
	}
	for i := range r.columns {
		if c := &r.columns[i]; c.standing != saysNothing && c.standing.isOut(u.Attributes[c.attribute]) {
			r.doubt(row, c.key, "%.60q here does not switch %.60q off. "+howToSwitchOff, u.Attributes[c.attribute], u.ID)
		}
	}
}
