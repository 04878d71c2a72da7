//go:build wasip1

// Content rules as a new author would write them with Go's standard library. The sender's agency picks one.
package main

import (
	"encoding/json"
	"regexp"

	"example.com/iopsgw/sdk/policy/content"
)

var private = regexp.MustCompile(`(?i)\b(patient|casualty)\s+\w+|\d{3}[- ]?\d{3}[- ]?\d{4}`)

func init() { content.Handle(check) }

func check(r *content.Request) content.Verdict {
	text := r.Payloads[0].Data
	switch r.Sender.Agency {
	case "regexp":
		if private.Match(text) {
			return content.Deny("private")
		}
	case "json":
		var form any
		if json.Unmarshal(text, &form) != nil {
			return content.Deny("not a form")
		}
	}
	return content.Allow()
}

func main() {}
