package roster

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"example.com/iopsgw/internal/sheet"
)

// A synonym is other words for a key, as sheet.Fold gives them.
type synonym struct {
	key    string
	clear  []string // can mean nothing else; the best first
	vague  []string // only ever earn a warning, so that no guess grants a permission
	always bool     // they earn it even if another column has the key
}

var synonyms = []synonym{
	{key: "id", clear: strings.Fields("userid username login callsign radioid unitid user unit name")},
	{key: "groups", always: true, clear: strings.Fields("talkgroups talkgroup group channels channel tg tgs groupids memberof"), vague: strings.Fields("nets net")},
	{key: "password", always: true, clear: strings.Fields("passphrase passcode passwd pwd pw secret pin"), vague: strings.Fields("pass")},
	{key: "agency", clear: strings.Fields("agencyname organisation organization org"), vague: strings.Fields("department dept service force")},
	{key: "mcptt_id", vague: strings.Fields("mcptt mcptturi pttid voiceid sip sipuri sipaddress uri")},
	{key: "mcdata_id", vague: strings.Fields("mcdata mcdatauri dataid")},
	{key: "receive_only", vague: strings.Fields("rxonly listenonly readonly monitoronly")},
	{key: "may_use_iops", vague: strings.Fields("iops useiops canuseiops")},
	{key: "may_set_availability", vague: strings.Fields("setavailability cansetavailability")},
	{key: "may_request_priority", vague: strings.Fields("priority requestpriority canrequestpriority priorityuser")},
	{key: "may_upgrade_to_emergency", vague: strings.Fields("emergency upgradetoemergency canupgradetoemergency")},
	{key: "may_cancel_any_emergency", vague: strings.Fields("cancelemergency cancelanyemergency cancancelemergency cancancelanyemergency")},
	{key: "may_notify_primary", vague: strings.Fields("notifyprimary cannotifyprimary")},
	{key: "handset.address", vague: strings.Fields("ip ipaddress")},
}

var remark = regexp.MustCompile(`\(.*\)|\[.*\]`)

// foldHeading also drops a remark, as in "Groups (with spaces)".
func foldHeading(heading string) string { return sheet.Fold(remark.ReplaceAllString(heading, "")) }

// find returns the index of the heading that most clearly means the key, or -1.
func (s *synonym) find(folded []string) int {
	for _, name := range append([]string{sheet.Fold(s.key)}, s.clear...) {
		if i := slices.Index(folded, name); i >= 0 {
			return i
		}
	}
	return -1
}

func (s *synonym) mayMean(folded string) bool {
	name := strings.TrimRight(folded, "0123456789") // "Talkgroup 2"
	return name == sheet.Fold(s.key) || slices.Contains(s.clear, name) || slices.Contains(s.vague, name)
}

func foldAll(header []string) (folded []string) {
	for _, heading := range header[:min(len(header), maxColumns)] {
		folded = append(folded, foldHeading(heading))
	}
	return folded
}

// headerTests are tried in turn. Each asks for two names, since a title or a cell may have one by chance.
var headerTests = []func(cells []string) bool{
	func(cells []string) bool {
		return slices.ContainsFunc(cells, isID) && slices.ContainsFunc(cells, func(cell string) bool {
			c, isKnown := lookUp(cell)
			return isKnown && c.key != "id"
		})
	},
	func(cells []string) bool {
		folded, id, groups, password := foldAll(cells), &synonyms[0], &synonyms[1], &synonyms[2]
		return id.find(folded) >= 0 && (groups.find(folded) >= 0 || password.find(folded) >= 0)
	},
}

func isID(heading string) bool { return strings.EqualFold(heading, "id") }

var errNoHeader = errors.New("no header was found: one of the first rows must name the columns, with at least id and groups")

const searchedRows = 20

// findHeader leaves the rows just past the header. It returns nil if that is not among the first.
func findHeader(from rows, isHeader func([]string) bool) (row int, header []string) {
	for range searchedRows {
		if row, header, err := from.next(); errors.Is(err, io.EOF) {
			break
		} else if isHeader(header) {
			return row, slices.Clone(header)
		}
	}
	return 0, nil
}

func (r *Roster) readHeader(row int, header []string) (faults []error) {
	if len(header) > maxColumns {
		return []error{fmt.Errorf("row %d: at most %d columns are allowed", row, maxColumns)}
	}
	r.columns = make([]column, len(header))
	errs, folded := make([]error, len(header)), foldAll(header)
	for i, heading := range header {
		r.columns[i], errs[i] = columnFor(heading)
	}
	// The first release needed an id and credentials. In a file that has both, it took other words for attributes, and so they stay.
	exact := slices.ContainsFunc(header, isID) && slices.ContainsFunc(r.columns, column.isCredential)
	for _, s := range synonyms {
		if i := s.find(folded); i >= 0 && r.index(s.key) < 0 && r.columns[i].field == nil && (!exact || errs[i] != nil) {
			r.columns[i], _ = lookUp(s.key)
			errs[i] = nil
		}
	}
	for i, c := range r.columns {
		if first := r.index(c.key); first >= 0 && first < i {
			errs[i] = fmt.Errorf("column %s has this heading already", letters(first))
		}
		if errs[i] != nil {
			faults = append(faults, fmt.Errorf("row %d, column %s (%.60q): %w", row, letters(i), header[i], errs[i]))
		} else if c.attribute != "" && !c.declared {
			r.columns[i].standing = standingOf(folded[i])
			r.doubtHeading(row, &r.columns[i], header[i], folded[i])
		}
	}
	return faults
}

func (r *Roster) doubtHeading(row int, c *column, heading, folded string) {
	for _, s := range synonyms {
		if s.mayMean(folded) && (s.always || r.index(s.key) < 0) {
			r.doubt(row, c.key, "%.60q is read as an attribute, which plugins see, and not as %s. Use a column headed %[2]s, or rename this one to attributes.%.60[3]s",
				heading, s.key, folded)
			return
		}
	}
	r.doubtText(row, c, heading)
}
