package config

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/sheet"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/sdk/policy"
)

// doubtNames finds where the config names an agency, attribute or user that the directory lacks.
// It is no fault, since those may be added later.
func (c *Config) doubtNames() {
	n := names{Config: c, agencies: slices.Sorted(maps.Keys(c.staff()))}
	for _, p := range c.Plugins {
		for _, agency := range p.Agencies {
			n.agency("plugin "+p.Name+" decides for", agency)
		}
		n.stockPolicy(p)
	}
	for _, g := range c.Groups {
		if agency := g.Attributes["agency"]; agency != "" {
			n.agency(fmt.Sprintf("the group %s belongs to", g.ID), mc.Agency(agency))
		}
	}
	n.users("handset.mcdata.refuse_from", c.Handset.MCData.RefuseFrom)
	for i := range c.Users {
		if u := &c.Users[i]; len(u.Handset.RefuseFrom)+len(u.Handset.Availability.Only) > 0 {
			n.users("the handset of "+string(u.ID), slices.Concat(u.Handset.RefuseFrom, u.Handset.Availability.Only))
		}
	}
}

// EmptyGroups returns the groups that nobody is in.
func (c *Config) EmptyGroups() (empty []mc.GroupID) {
	used := map[mc.GroupID]bool{}
	for i := range c.Users {
		for _, id := range c.Users[i].Groups {
			used[id] = true
		}
	}
	for _, g := range c.Groups {
		if !used[g.ID] {
			empty = append(empty, g.ID)
		}
	}
	return empty
}

type names struct {
	*Config
	agencies []mc.Agency
}

func (n names) agency(who string, agency mc.Agency) {
	switch _, found := slices.BinarySearch(n.agencies, agency); {
	case found:
	case len(n.warnings) >= maxWarnings: // it is only counted, so it needs no hint
		n.warnf("%s the agency %.60q, which no user has", who, agency)
	default:
		n.warnf("%s the agency %.60q, which no user has (%s)", who, agency, conf.Hint(agency, n.agencies))
	}
}

func (n names) users(who string, ids []mc.ServiceID) {
	for _, id := range ids {
		if n.Directory.Owner(directory.Identity{Service: mc.MCPTT, ID: id}) == nil && n.Directory.Owner(directory.Identity{Service: mc.MCData, ID: id}) == nil {
			n.warnf("%s names %.80q, which is no user's mcptt_id or mcdata_id", who, id)
		}
	}
}

// stockSettings are the keys of the built-in policies that name agencies and attributes.
type stockSettings struct {
	MaySee    map[string]texts `json:"may_see"`
	SeeAll    map[string]texts `json:"see_all"`
	Covert    map[string]texts `json:"covert"`
	Attribute string           `json:"attribute"`
	Requests  map[string]texts `json:"requests"`
	Calls     map[string]texts `json:"calls"`
	Uncapped  texts            `json:"uncapped"`
}

// texts is a value or a list of them, spelt as a plugin reads them.
type texts []string

func (t *texts) UnmarshalJSON(data []byte) error {
	var items []json.RawMessage
	if json.Unmarshal(data, &items) != nil {
		items = []json.RawMessage{data}
	}
	for _, item := range items {
		text := string(item)
		_ = json.Unmarshal(item, &text) // a number or a bool stays as it is written
		*t = append(*t, text)
	}
	return nil
}

func (n names) stockPolicy(p plugins.Spec) {
	var s stockSettings
	stock, isStock := strings.CutPrefix(p.Path, "builtin:")
	if !isStock || p.Config != nil && json.Unmarshal(p.Config, &s) != nil { // the plugin itself tells of a fault
		return
	}
	who := "plugin " + p.Name
	named := map[string]bool{}
	for agency, others := range s.MaySee {
		for _, name := range append(others, agency) {
			named[name] = true
		}
	}
	delete(named, "*")
	delete(named, "")
	for _, agency := range slices.Sorted(maps.Keys(named)) {
		n.agency(who+" names", mc.Agency(agency))
	}
	for _, selector := range []map[string]texts{s.SeeAll, s.Covert} {
		for _, name := range slices.Sorted(maps.Keys(selector)) {
			n.attribute(who, name, selector[name], true)
		}
	}
	if stock == "mutual-aid" && s.Covert == nil {
		n.attribute(who, "covert", texts{"yes"}, false)
	}
	roles := slices.Concat(slices.Sorted(maps.Keys(s.Requests)), slices.Sorted(maps.Keys(s.Calls)), s.Uncapped)
	if roles = slices.DeleteFunc(roles, func(role string) bool { return role == "*" }); len(roles) > 0 {
		n.attribute(who, cmp.Or(s.Attribute, "role"), roles, true)
	}
}

// attribute checks that what a plugin looks for is there, and spelt as the plugin has it. If it is not expected, it may be absent.
func (n names) attribute(who, name string, wanted texts, expected bool) {
	values, all := map[string]bool{}, map[string]bool{}
	collect := func(attributes map[string]string) {
		for key, value := range attributes {
			if all[key] = true; key == name {
				values[value] = true
			}
		}
	}
	for i := range n.Users {
		collect(n.Users[i].Attributes)
	}
	for i := range n.Groups {
		collect(n.Groups[i].Attributes)
	}
	keys := slices.Sorted(maps.Keys(all))
	if i := slices.IndexFunc(keys, func(key string) bool { return mayMean(key, name) }); i >= 0 && !all[name] {
		n.warnf("%s reads the attribute %.60q, and not %.60q; spell them alike", who, name, keys[i])
	} else if expected && !all[name] {
		n.warnf("%s reads the attribute %.60q, which nobody has (%s)", who, name, conf.Hint(name, keys))
	}

	isYesNo := slices.ContainsFunc(wanted, func(w string) bool {
		return slices.Contains([]string{"yes", "true", "no", "false"}, strings.ToLower(w))
	})
	for _, value := range slices.Sorted(maps.Keys(values)) {
		if _, ok := policy.ParseYesNo(value); ok || value == "" || slices.ContainsFunc(wanted, func(w string) bool { return strings.EqualFold(w, value) }) {
			continue
		}
		folded := sheet.Fold(value)
		if i := slices.IndexFunc(wanted, func(w string) bool { w = sheet.Fold(w); return w == folded || isSlip(w, folded) }); isYesNo {
			n.warnf("%s reads %.60q under %.60q as neither yes nor no, so it has no effect", who, value, name)
			return
		} else if i >= 0 {
			n.warnf("%s looks for %.60q under %.60q, which %.60q does not match; spell them alike", who, wanted[i], name, value)
			return
		}
	}
}

// mayMean reports whether an attribute's name was probably meant as the one that a plugin reads.
func mayMean(key, name string) bool {
	key, name = sheet.Fold(key), sheet.Fold(name)
	return strings.Contains(key, name) || isSlip(key, name) || name == "covert" && (key == "undercover" || key == "hidden")
}
