package config

import (
	"fmt"
	"testing"
	"time"
)

func ExampleApply() {
	Handle(func(c *Value) {
		fmt.Println(c.Get("partners").Texts(), c.Get("rate").Get("per").Duration(time.Minute), c.Get("share").Float(1))
	})
	fmt.Println(Apply(Map{"partners": []any{"fire", 112, true, false}, "share": 0.5, "rate": nil}))
	fmt.Println(Apply(Map{"rate": Map{"every": "5s"}}))
	// Output:
	// [fire 112 true false] 1m0s 0.5
	// <nil>
	// [] 1m0s 1
	// rate.every: unknown key; known: per
}

func FuzzApply(f *testing.F) {
	f.Add(encode(Map{"a": "30s"})[4:])
	f.Add(encode(Map{"a": "4294967295h"})[4:])
	f.Add(encode(Map{"a": []any{Map{"b": 1}}})[4:])
	f.Fuzz(func(t *testing.T, content string) {
		var keys []string
		var d time.Duration
		err := apply(func(c *Value) { d, keys = c.Get("a").Duration(0), c.Keys() }, content)
		if d < 0 {
			t.Errorf("a duration of %v", d)
		}
		for _, key := range keys {
			if key != "a" && err == nil {
				t.Errorf("the key %q was never read, yet the config was accepted", key)
			}
		}
	})
}
