package eventlog

import (
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"example.com/iopsgw/internal/api"
)

// sheet writes events for a spreadsheet.
type sheet struct{ w *csv.Writer }

// newSheet starts the file. Without the byte-order mark Excel would not take it for UTF-8.
func newSheet(w io.Writer) *sheet {
	c := &sheet{csv.NewWriter(w)}
	c.w.UseCRLF = true
	_ = c.w.Write([]string{ // an error stays until Close
		"\ufeffseq", "time", "kind", "user", "agency", "service", "address", "group", "parties",
		"call_id", "call_type", "class", "plugin", "hash", "actor", "action", "detail",
	})
	return c
}

// Write adds a row.
func (c *sheet) Write(e api.Event) error {
	row := []string{
		strconv.FormatUint(e.Seq, 10), e.Time.Format("2006-01-02T15:04:05.000Z07:00"), string(e.Kind),
		string(e.User), string(e.Agency), given(e.Service), given(e.Address), string(e.Group), "",
		pointed(e.CallID), given(e.CallType), pointed(e.Class), e.Plugin, e.Hash, e.Actor, e.Action, e.Detail,
	}
	if len(e.Parties) == 2 {
		row[8] = fmt.Sprintf("%s %s", e.Parties[0], e.Parties[1])
	}
	for i := range row {
		row[i] = inert(row[i])
	}
	return c.w.Write(row)
}

// Close writes what is buffered.
func (c *sheet) Close() error {
	c.w.Flush()
	return c.w.Error()
}

func given[T comparable](v T) string {
	if v == *new(T) {
		return ""
	}
	return fmt.Sprint(v)
}

func pointed[T any](v *T) string {
	if v == nil {
		return ""
	}
	return fmt.Sprint(*v)
}

// inert puts an apostrophe before whatever a spreadsheet could take for a formula. That includes text after
// a semicolon or comma, where a cell starts if the spreadsheet guesses the separator or the quoting wrong.
func inert(cell string) string {
	var out strings.Builder
	start := true
	for _, r := range cell {
		if !unicode.IsPrint(r) {
			r = ' '
		}
		if start && strings.ContainsRune("=+-@＝＋－＠", r) {
			out.WriteByte('\'')
		}
		out.WriteRune(r)
		start = r == ';' || r == ',' || start && (r == ' ' || r == '"')
	}
	return out.String()
}
