// The plugin need-to-know keeps marked messages and groups from those who are not cleared for them.
package main

import (
	"bytes"
	"strconv"
	"strings"

	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/config"
	"example.com/iopsgw/sdk/policy/content"
	"example.com/iopsgw/sdk/policy/subscribe"
)

var (
	levels    []string // lowest first, in lower case; level n is levels[n-1]
	attribute string
)

func init() {
	policy.Describe("Marked messages and groups reach only those who are cleared for them.")
	config.Handle(configure)
	subscribe.Handle(mayWatch)
	content.Handle(filter)
}

func configure(c *config.Value) {
	levels, attribute = nil, c.Get("attribute").Text("clearance")
	for _, item := range c.Get("levels").List() {
		name := strings.ToLower(item.Text(""))
		if name == "" || level(name) != 0 {
			item.Refuse("each level needs a name of its own")
		}
		levels = append(levels, name)
	}
	if !c.Get("levels").Given() {
		levels = []string{"restricted", "secret"}
	} else if len(levels) == 0 {
		c.Get("levels").Refuse("needs at least one level")
	}
}

// level returns 0 for a name that is not a level.
func level(name string) int {
	for i, known := range levels {
		if strings.EqualFold(known, name) {
			return i + 1
		}
	}
	return 0
}

func clearance(u policy.User) int { return level(u.Attributes.Get(attribute)) }

// groupLevel takes a misspelt level for the highest, which is the safe mistake.
func groupLevel(g policy.Group) int {
	name := g.Attributes.Get(attribute)
	if name != "" && level(name) == 0 {
		return len(levels)
	}
	return level(name)
}

func mayWatch(r *subscribe.Request) subscribe.Verdict {
	if clearance(r.Subscriber) < groupLevel(r.Group) {
		return subscribe.Deny("not cleared for this group")
	}
	return subscribe.NoOpinion()
}

// messageLevel returns the highest of the group's level and those marked in the text.
func messageLevel(r *content.Request) int {
	needed := groupLevel(r.Group)
	for _, p := range r.Payloads {
		if p.Type != content.Text {
			continue
		}
		text := bytes.ToLower(p.Data)
		for n := needed + 1; n <= len(levels); n++ {
			if bytes.Contains(text, []byte("["+levels[n-1]+"]")) {
				needed = n
			}
		}
	}
	return needed
}

func filter(r *content.Request) content.Verdict {
	needed := messageLevel(r)
	if needed == 0 {
		return content.NoOpinion()
	}
	var drop []int
	for i := 0; i < r.Recipients.Len(); i++ {
		if clearance(r.Recipients.At(i)) < needed {
			drop = append(drop, i)
		}
	}
	switch len(drop) {
	case 0:
		return content.Allow()
	case r.Recipients.Len():
		return content.Deny("no recipient is cleared for " + levels[needed-1])
	}
	return content.Amend(strconv.Itoa(len(drop))+" not cleared for "+levels[needed-1], nil, drop)
}

func main() {}
