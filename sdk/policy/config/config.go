// Package config reads the `config:` that a site gives a plugin.
//
//	func init() { config.Handle(configure) }
//
//	func configure(c *config.Value) {
//		partners = c.Get("partners").Texts()
//		window = c.Get("rate").Get("window").Duration(time.Minute)
//	}
//
// There are no errors to check. A value of the wrong type, or a key that the
// function never asked for, refuses the load by name, and the gateway keeps
// the module that it had.
package config

import (
	"errors"
	"sort"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/sdk/policy/internal/abi"
)

var reader = func(*Value) {}

// Handle sets the function that reads the config. Call it from init.
func Handle(f func(*Value)) { reader = f }

// A Value is a part of the config. Each method that takes a fallback returns
// it if the value is absent or null.
type Value struct {
	path, key string
	field     abi.Fields
	children  []*Value // those of a map are sorted by key
	asked     []string // keys
	read      bool
	fault     *string // the first in the whole config
}

func apply(read func(*Value), content string) error {
	root := parse("", abi.Fields{Tag: abi.MapTag, Data: content}, new(string))
	read(root)
	root.refuseUnknown()
	if *root.fault != "" {
		return errors.New(*root.fault)
	}
	return nil
}

func parse(path string, field abi.Fields, fault *string) *Value {
	v := &Value{path: path, field: field, fault: fault}
	for f := abi.Read(field.Data); field.Tag == abi.ListTag && f.Next(); {
		v.children = append(v.children, parse(path+"["+strconv.Itoa(len(v.children))+"]", f, fault))
	}
	for f := abi.Read(field.Data); field.Tag == abi.MapTag && f.Next(); {
		if key := f.Data; f.Next() {
			child := parse(v.pathOf(key), f, fault)
			child.key = key
			v.children = append(v.children, child)
		}
	}
	return v
}

func (v *Value) pathOf(key string) string {
	if v.path == "" {
		return key
	}
	return v.path + "." + key
}

func (v *Value) refuseUnknown() {
	for _, child := range v.children {
		if v.field.Tag == abi.MapTag && !child.read && *v.fault == "" {
			child.Refuse("unknown key" + v.known())
		}
		child.refuseUnknown()
	}
}

// known lists the first of the keys that were asked for: as many as a reason has room for.
func (v *Value) known() string {
	var keys []string
	for _, key := range v.asked {
		if len(keys) < 50 && !contains(keys, key) {
			keys = append(keys, key)
		}
	}
	if keys == nil {
		return ""
	}
	return "; known: " + strings.Join(keys, ", ")
}

func contains(list []string, s string) bool {
	for _, item := range list {
		if item == s {
			return true
		}
	}
	return false
}

// Refuse refuses the load, and names this value as the cause.
func (v *Value) Refuse(why string) {
	if v.path != "" {
		why = v.path + ": " + why
	}
	if *v.fault == "" {
		*v.fault = why
	}
}

// Given reports whether the value is there and not null.
func (v *Value) Given() bool { return v.field.Tag > abi.NullTag }

// is reports whether the value has that type, and refuses one of another.
func (v *Value) is(tag byte, want string) bool {
	if v.Given() && v.field.Tag != tag {
		v.Refuse("expected " + want)
	}
	return v.field.Tag == tag
}

func (v *Value) entries() []*Value {
	if v.is(abi.MapTag, "keys with values") {
		return v.children
	}
	return nil
}

// Get returns the value of a key in a map. It is never nil.
func (v *Value) Get(key string) *Value {
	v.asked = append(v.asked, key)
	entries := v.entries()
	i := sort.Search(len(entries), func(i int) bool { return entries[i].key >= key })
	if i < len(entries) && entries[i].key == key {
		entries[i].read = true
		return entries[i]
	}
	return &Value{path: v.pathOf(key), fault: v.fault}
}

// Keys returns the keys of a map, sorted.
func (v *Value) Keys() []string {
	var keys []string
	for _, child := range v.entries() {
		keys = append(keys, child.key)
	}
	return keys
}

// List returns the items of a list. A single value is a list of one.
func (v *Value) List() []*Value {
	if v.Given() && v.field.Tag != abi.ListTag {
		return []*Value{v}
	}
	return v.children
}

// Texts returns the items of a list as text.
func (v *Value) Texts() []string {
	var texts []string
	for _, item := range v.List() {
		texts = append(texts, item.Text(""))
	}
	return texts
}

// Text returns text. A whole number or a bool is spelt out, as it is in an attribute.
func (v *Value) Text(fallback string) string {
	switch {
	case v.field.Tag == abi.IntTag:
		return strconv.FormatInt(v.field.Int64(), 10)
	case v.field.Tag == abi.BoolTag:
		return strconv.FormatBool(v.field.Bool())
	case v.is(abi.TextTag, "text"):
		return v.field.Data
	}
	return fallback
}

// OneOf returns text that must be one of the choices. The first is the fallback.
func (v *Value) OneOf(choices ...string) string {
	text := v.Text(choices[0])
	if !contains(choices, text) {
		v.Refuse("expected one of " + strings.Join(choices, ", "))
	}
	return text
}

// Bool returns true or false.
func (v *Value) Bool(fallback bool) bool {
	if v.is(abi.BoolTag, "true or false") {
		return v.field.Bool()
	}
	return fallback
}

// Int returns a whole number.
func (v *Value) Int(fallback int64) int64 {
	if v.is(abi.IntTag, "a whole number") {
		return v.field.Int64()
	}
	return fallback
}

// Float returns a number.
func (v *Value) Float(fallback float64) float64 {
	switch {
	case v.field.Tag == abi.IntTag:
		return float64(v.field.Int64())
	case v.is(abi.FloatTag, "a number"):
		return v.field.Float()
	}
	return fallback
}

var units = map[string]time.Duration{"ms": time.Millisecond, "s": time.Second, "m": time.Minute, "h": time.Hour}

// Duration returns a whole number of ms, s, m or h, such as 30s.
func (v *Value) Duration(fallback time.Duration) time.Duration {
	if !v.Given() {
		return fallback
	}
	digits := strings.TrimRight(v.field.Data, "msh")
	unit := units[v.field.Data[len(digits):]]
	n, err := strconv.ParseUint(digits, 10, 32)
	if v.field.Tag != abi.TextTag || unit == 0 || err != nil || time.Duration(n) > (1<<63-1)/unit {
		v.Refuse("expected a duration, such as 250ms, 30s, 5m or 2h")
		return fallback
	}
	return time.Duration(n) * unit
}
