package config

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

type noFaults struct{}

func (noFaults) Faultf(string, string, ...any) {}

type profileParts struct {
	Site  Handset         `koanf:"handset"`
	User  directory.User  `koanf:"user"`
	Group directory.Group `koanf:"group"`
}

func newProfileParts() *profileParts {
	return &profileParts{
		User:  directory.User{ID: "a", MayUseIOPS: true, MCPTTID: "sip:a@x", Groups: []mc.GroupID{"sip:g@x"}},
		Group: directory.Group{ID: "sip:g@x", Service: mc.MCPTT, Address: netip.MustParseAddr("239.1.1.1")},
	}
}

func (p *profileParts) profiles() *Profiles {
	return (&Config{Realm: "x", Handset: p.Site, Directory: directory.Build("x", []directory.User{p.User}, []directory.Group{p.Group}, noFaults{})}).Profiles()
}

func keysOf(prefix string, t reflect.Type) (keys []string) {
	for f := range t.Fields() {
		switch key := f.Tag.Get("koanf"); {
		case key == "" || key == "-" || f.Type.Kind() == reflect.Map:
		case conf.IsSection(f.Type):
			keys = append(keys, keysOf(prefix+key+".", f.Type)...)
		default:
			keys = append(keys, prefix+key)
		}
	}
	return keys
}

// The version is made without the profile, so a key that is added to one must be added to the other.
func TestEveryKeyThatChangesAProfileChangesItsVersion(t *testing.T) {
	content := func(p *Profiles) string {
		profile := p.Of("a")
		profile.Version = ""
		return string(body.Marshal(profile))
	}
	before, told := newProfileParts().profiles(), 0
	for _, key := range keysOf("", reflect.TypeFor[profileParts]()) {
		if key == "user.id" || key == "group.id" {
			continue
		}
		for _, value := range []string{"sip:g@x", "true", "3", "3s", "239.1.1.2", "mcdata"} {
			parts := newProfileParts()
			if conf.Assign(parts, key, []string{value}) != nil {
				continue
			}
			after := parts.profiles()
			changed, newVersion := content(after) != content(before), after.Version("a") != before.Version("a")
			if changed != newVersion && (changed || !strings.HasPrefix(key, "user.handset.")) {
				t.Errorf("%s: the profile changes: %v; the version changes: %v", key, changed, newVersion)
			}
			if changed && (strings.Contains(key, "password") || strings.Contains(key, "digests")) {
				t.Errorf("%s is told", key)
			}
			if changed {
				told++
			}
			break
		}
	}
	if told < 50 {
		t.Errorf("only %d keys reached the profile", told)
	}
}

func TestPagesFitAndAddUp(t *testing.T) {
	whole := &body.Profile{Version: "v", MCPTTID: "sip:a@x", Settings: []body.Setting{{Key: "a", Value: strings.Repeat("<", 500)}, {Key: "b", Value: "1"}}}
	for i := range directory.MaxUserGroups {
		whole.Groups = append(whole.Groups, body.ProfileGroup{ID: mc.GroupID(fmt.Sprint("sip:g", i)), Service: mc.MCPTT, Address: netip.MustParseAddr("239.1.1.1")})
	}
	sum := whole.Page(0, 750) // one setting, which is too large by itself
	for next := sum.Next; next != 0; {
		page := whole.Page(next, 750)
		if size := len(body.Marshal(page)); size > 750 || size < 600 && page.Next != 0 {
			t.Errorf("the page from %d has %d bytes", next, size)
		}
		sum.Append(page)
		next = page.Next
	}
	if sum.Next = 0; !reflect.DeepEqual(sum, whole) {
		t.Errorf("got %s", body.Marshal(sum))
	}
}

// A version is made for each new discovery, and at a reload twice for each user who is present.
func BenchmarkProfile(b *testing.B) {
	p := newProfileParts().profiles()
	b.Run("version", func(b *testing.B) {
		for b.Loop() {
			p.Version("a")
		}
	})
	b.Run("whole", func(b *testing.B) {
		for b.Loop() {
			body.Marshal(p.Of("a"))
		}
	})
}

func TestAUserWhoIsSwitchedOffIsToldNoProfile(t *testing.T) {
	parts := newProfileParts()
	parts.User.MayUseIOPS = false
	if p := parts.profiles(); p.Of("a") != nil || p.Version("a") != "" {
		t.Errorf("got %+v", p.Of("a"))
	}
}
