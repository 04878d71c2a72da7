package plugintool

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"example.com/iopsgw/plugins"
)

// Versions lists a plugin's kept versions.
func Versions(out io.Writer, spec plugins.Spec, opts plugins.Options, asJSON bool) error {
	kept, err := plugins.Versions(spec, opts)
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(out, append([]plugins.Version{}, kept...))
	case len(kept) == 0:
		return fmt.Errorf("no gateway has run plugin %s yet", spec.Name)
	}
	table := newTable(out)
	fmt.Fprintln(table, "VERSION\tLAST PUT INTO SERVICE\tMODULE\tDATA\tCONFIG")
	for _, v := range kept {
		var data []string
		for _, name := range slices.Sorted(maps.Keys(v.Data)) {
			data = append(data, name+" "+short(v.Data[name]))
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\n", v.Number, stamp(v.ServedAt), plain(cmp.Or(v.Builtin, short(v.Hash))),
			joined(data), cut(plain(cmp.Or(string(v.Config), "the site's"))))
	}
	return table.Flush()
}

func cut(text string) string {
	if start := fmt.Sprintf("%.80s", text); start != text {
		return start + "..."
	}
	return text
}

// PrintStateSizes shows how much each plugin has stored.
func PrintStateSizes(out io.Writer, all []plugins.Status) error {
	table := newTable(out)
	fmt.Fprintln(table, "PLUGIN\tBYTES\tLIMIT\tFULL")
	for _, s := range all {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d%%\n", plain(s.Name), s.StateBytes, s.StateLimit, 100*s.StateBytes/max(s.StateLimit, 1))
	}
	return table.Flush()
}

// PrintState shows entries of a plugin's state.
func PrintState(out io.Writer, list plugins.StateList) error {
	table := newTable(out)
	fmt.Fprintln(table, "KEY\tEXPIRES\tVALUE")
	for _, e := range list.Entries {
		key, _ := e.Key.MarshalText() // never fails
		value, _ := e.Value.MarshalText()
		if len(e.Value) == 8 && strings.HasPrefix(string(value), "hex:") {
			value = fmt.Append(nil, int64(binary.LittleEndian.Uint64(e.Value)), " (a counter)")
		}
		expires := "never"
		if !e.Expires.IsZero() {
			expires = stamp(e.Expires)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", plain(string(key)), expires, cut(plain(string(value))))
	}
	if more := list.Total - len(list.Entries); more > 0 {
		fmt.Fprintln(table, "and", more, "more")
	}
	return table.Flush()
}
