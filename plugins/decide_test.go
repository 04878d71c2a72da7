package plugins

import (
	"testing"
	"time"

	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/sdk/mc"
)

func TestTheSmallestPluginInTheDocsWorks(t *testing.T) {
	contains(t, string(guest.Read(t, "../docs/plugins/abi.md")), string(guest.Read(t, "testdata/smallest.wat")))
	s := newSite(t)
	s.write("p.wasm", guest.Read(t, "testdata/smallest.wasm"))
	s.specs = []Spec{{Name: "p", Path: "p.wasm", Config: []byte("{}")}}
	s.start()
	equal(t, s.Priority(&PriorityRequest{User: engine1}), PriorityDecision{Decision{Verdict: High, Plugin: "p"}, mc.High})
	equal(t, []bool{s.Has(PriorityHook), s.Has(ContentHook)}, []bool{true, false})
	equal(t, s.Subscribe(&SubscribeRequest{Subscriber: engine1, User: medic1}), Decision{})
}

func timeless(d Decision) Decision {
	d.AskAgain = time.Time{}
	return d
}

func TestPriorityTakesTheFirstOpinion(t *testing.T) {
	s := newSite(t).
		with(only("silent"), "priority=none").
		with(only("fire", "fire"), "priority=two").
		with(only("broken", "police"), "priority=trap").
		with(only("shared", "fire", "ems", "police"), "priority=one").start()
	for _, c := range []struct {
		user User
		want PriorityDecision
	}{
		{engine1, PriorityDecision{Decision{Verdict: Emergency, Plugin: "fire"}, mc.Emergency}},
		{medic1, PriorityDecision{Decision{Verdict: High, Plugin: "shared", Reason: "because"}, mc.High}},
		{User{ID: "crane1", Agency: "works"}, PriorityDecision{Class: mc.Emergency}},
		{patrol1, PriorityDecision{Decision{Plugin: "broken", Reason: "plugin failed: trap: unreachable in give_up", Fallback: true}, mc.Emergency}},
	} {
		got := s.Priority(&PriorityRequest{User: c.user, Builtin: mc.Emergency})
		equal(t, PriorityDecision{timeless(got.Decision), got.Class}, c.want)
	}
}

func TestBothSidesDecideASubscription(t *testing.T) {
	s := newSite(t).with(only("fire", "fire"), "subscribe=zero").with(only("police", "police"), "subscribe=one").start()
	allowed, denied := Decision{Verdict: Allow, Plugin: "fire"}, Decision{Verdict: Deny, Plugin: "police", Reason: "because"}
	equal(t, s.Subscribe(&SubscribeRequest{Subscriber: engine1, User: patrol1}), denied)
	equal(t, s.Subscribe(&SubscribeRequest{Subscriber: patrol1, User: engine1}), denied)
	equal(t, s.Subscribe(&SubscribeRequest{Subscriber: medic1, User: engine1}), allowed)
	equal(t, s.Subscribe(&SubscribeRequest{Subscriber: engine1, Group: Group{ID: "sip:all@x"}}), allowed)
	equal(t, s.Subscribe(&SubscribeRequest{Subscriber: medic1, User: medic1}), Decision{})
}

func TestFallbacks(t *testing.T) {
	broken := []string{"subscribe=trap", "content=trap", "format=trap"}
	s := newSite(t).
		with(only("strict", "fire"), broken...).
		with(Spec{Name: "lenient", Agencies: []mc.Agency{"ems"}, OnFailure: "allow"}, broken...).
		with(only("police", "police"), "subscribe=one").start()
	failed := func(v Verdict, plugin string) Decision {
		return Decision{Verdict: v, Reason: "plugin failed: trap: unreachable in give_up", Plugin: plugin, Fallback: true}
	}
	equal(t, timeless(s.Subscribe(&SubscribeRequest{Subscriber: engine1})), failed(Deny, "strict"))
	equal(t, timeless(s.Subscribe(&SubscribeRequest{Subscriber: medic1})), failed(Allow, "lenient"))
	equal(t, s.Subscribe(&SubscribeRequest{Subscriber: medic1, User: patrol1}).Verdict, Deny)
	equal(t, s.Content(&ContentRequest{Sender: engine1}), ContentDecision{Decision: failed(Deny, "strict")})
	equal(t, s.Content(&ContentRequest{Sender: medic1}), ContentDecision{Decision: failed(Allow, "lenient")})
	equal(t, s.Content(&ContentRequest{Sender: patrol1, Recipients: []User{medic1, engine1}}),
		ContentDecision{Decision: failed(Amend, "strict"), Dropped: []int{1}})
	equal(t, s.Format(&FormatRequest{Recipient: medic1}), FormatDecision{Decision: failed(NoOpinion, "lenient")})
}

func TestContentInAMixedGroup(t *testing.T) {
	redacted := []Payload{{TextPayload, Bytes("[redacted]")}}
	for _, c := range []struct {
		name          string
		police, after string // the rules of a police plugin, then of one for everyone
		sender        User
		recipients    []User
		verdict       Verdict
		dropped       []int
		payloads      []Payload
	}{
		{"the sender's deny refuses it", "one", "zero", patrol1, []User{engine1, medic1}, Deny, nil, nil},
		{"a recipient's deny drops its own", "one", "zero", engine1, []User{patrol1, engine2, patrol2}, Amend, []int{0, 2}, nil},
		{"and refuses it if they are all", "one", "zero", engine1, []User{patrol1, patrol2}, Deny, nil, nil},
		{"an agency with no part is not asked", "one", "zero", engine1, []User{medic1}, Allow, nil, nil},
		{"indexes are of those shown", "drop_first", "none", engine1, []User{medic1, engine2, patrol1, patrol2}, Amend, []int{2}, nil},
		{"later plugins see who is left", "one", "drop_first", engine1, []User{patrol1, engine2, medic1}, Amend, []int{0, 1}, nil},
		{"drops add up to a refusal", "one", "drop_first", engine1, []User{patrol1, engine2}, Deny, nil, nil},
		{"payloads are amended for all", "redact", "zero", engine1, []User{patrol1, engine2}, Amend, nil, redacted},
		{"a deny beats an amendment", "redact", "one", engine1, []User{patrol1}, Deny, nil, nil},
		{"amendments need their verdict", "redact_but_allow", "none", engine1, []User{patrol1}, Allow, nil, nil},
		{"no amendment is an allow", "two", "none", engine1, []User{patrol1}, Allow, nil, nil},
		{"an empty group is no refusal", "zero", "zero", engine1, nil, Allow, nil, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSite(t).with(only("police", "police"), "content="+c.police).with(only("all"), "content="+c.after).start()
			got := s.Content(&ContentRequest{Sender: c.sender, Recipients: c.recipients, Payloads: []Payload{{TextPayload, Bytes("hello")}}})
			got.Plugin, got.Reason = "", ""
			equal(t, got, ContentDecision{Decision{Verdict: c.verdict}, c.payloads, c.dropped})
		})
	}
}

func TestLaterPluginsSeeAmendedPayloads(t *testing.T) {
	s := newSite(t).with(only("first"), "content=redact").with(only("second"), "content=echo").start()
	request := &ContentRequest{Sender: engine1, Payloads: []Payload{{TextPayload, Bytes("secret")}}}
	seen := decodeRequest(ContentHook, s.Content(request).Payloads[0].Data).Content
	equal(t, seen.Payloads, []Payload{{TextPayload, Bytes("[redacted]")}})
	equal(t, request, &ContentRequest{Sender: engine1, Payloads: []Payload{{TextPayload, Bytes("secret")}}})
}

func TestFormatFollowsTheRecipient(t *testing.T) {
	fire := Spec{Name: "fire", Agencies: []mc.Agency{"fire"}, Config: []byte(`{"for":"fire crews"}`)}
	all := Spec{Name: "all", Config: []byte(`{"for":"anyone"}`)}
	s := newSite(t).with(fire, "configure=keep_config", "format=format_config").with(all, "configure=keep_config", "format=format_config").start()
	got := s.Format(&FormatRequest{Recipient: engine1})
	equal(t, got.Decision, Decision{Verdict: Formatted, Plugin: "fire"})
	equal(t, got.ContentType, "text/plain; charset=utf-8")
	contains(t, string(got.Body), "fire crews")
	contains(t, string(s.Format(&FormatRequest{Kind: BroadcastNotification}).Body), "anyone")
}
