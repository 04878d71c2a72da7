// The conformance probe, in Go.
package main

import (
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/config"
	"example.com/iopsgw/sdk/policy/content"
	"example.com/iopsgw/sdk/policy/data"
	"example.com/iopsgw/sdk/policy/format"
	"example.com/iopsgw/sdk/policy/priority"
	"example.com/iopsgw/sdk/policy/state"
	"example.com/iopsgw/sdk/policy/subscribe"
)

var settings []string

func init() {
	policy.Describe("The conformance probe.")
	config.Handle(configure)
	priority.Handle(onPriority)
	subscribe.Handle(onSubscribe)
	content.Handle(onContent)
	format.Handle(onFormat)
}

func configure(c *config.Value) {
	settings = []string{
		c.Get("text").Text("none"), strconv.FormatBool(c.Get("bool").Bool(true)), num(c.Get("int").Int(7)),
		float(c.Get("float").Float(0.5)), num(c.Get("duration").Duration(time.Second).Milliseconds()),
		c.Get("choice").OneOf("a", "b"), strings.Join(c.Get("texts").Texts(), ","),
	}
	for _, key := range c.Get("map").Keys() {
		settings = append(settings, key+"="+c.Get("map").Get(key).Text("null"))
	}
	for _, item := range c.Get("list").List() {
		settings = append(settings, num(item.Get("n").Int(0)))
	}
	if c.Get("refuse").Given() {
		c.Get("refuse").Refuse("as asked")
	}
}

// obey carries out the orders that any hook takes, and returns the order.
func obey(u policy.User) string {
	a := u.Attributes
	ttl, _ := strconv.ParseInt(a.Get("ttl_us"), 10, 64)
	delta, _ := strconv.ParseInt(a.Get("delta"), 10, 64)
	switch a.Get("do") {
	case "config":
		show("config", settings...)
	case "log":
		for _, level := range []policy.Level{policy.Debug, policy.Info, policy.Warning, policy.Error} {
			policy.Log(level, "line")
		}
	case "get":
		value, ok := state.Get(a.Get("key"))
		show("get", strconv.FormatBool(ok), value)
	case "set":
		show("set", strconv.FormatBool(state.Set(a.Get("key"), a.Get("value"), time.Duration(ttl)*time.Microsecond)))
	case "fill":
		n, value := 0, strings.Repeat("x", 4096)
		for state.Set(num(n), value, 0) {
			n++
		}
		first, _ := state.Get("0")
		show("fill", num(len(first)))
	case "delete":
		state.Delete(a.Get("key"))
	case "add":
		show("add", num(state.Add(a.Get("key"), delta, time.Duration(ttl)*time.Microsecond)))
	case "rows":
		for _, row := range data.FindAll(a.Get("table"), a.Get("key")) {
			show("row", row.Get("id"), row.Get("shift_end"), num(len(row.Get("long"))))
		}
		first, found := data.Find(a.Get("table"), a.Get("key"))
		show("first", strconv.FormatBool(found), first.Get("shift_end"))
	case "yes-no":
		var read []string
		for _, word := range strings.Split(a.Get("words"), " ") {
			yes, ok := policy.ParseYesNo(word)
			read = append(read, map[[2]bool]string{{true, true}: "y", {false, true}: "n", {false, false}: "-"}[[2]bool{yes, ok}])
		}
		row, _ := data.Find("flags", "a")
		show("yes-no", strings.Join(read, ""), strconv.FormatBool(a.IsYes("value")), strconv.FormatBool(row.IsYes("flag")))
	case "count":
		policy.Count(a.Get("key"), uint32(delta))
		policy.Count("calls", 1)
	case "panic":
		panic("as asked")
	}
	return a.Get("do")
}

func onPriority(r *priority.Request) priority.Verdict {
	switch obey(r.User) {
	case "":
		show("priority", millis(r.Time), num(r.Service), num(r.Trigger), strconv.FormatBool(r.Review), num(r.Builtin), num(r.CallType))
		if r.CallID != 0 {
			show("call", num(r.CallID), millis(r.CallSince), millis(r.TalkingSince), num(r.TalkTime().Milliseconds()), num(int(r.FloorPriority)))
		}
		showUser("user", r.User)
		showUser("peer", r.Peer)
		showGroup(r.Group)
		showSite(r.Site)
	case "until":
		return priority.Give(policy.High, "").Until(r.Time.Add(20 * time.Second))
	case "floor":
		return priority.NoOpinion().WithFloorPriority(r.FloorPriority).WithTalkLimit(1500 * time.Millisecond)
	case "give":
		return priority.Give(r.User.Class, r.User.Attributes.Get("reason"))
	}
	return priority.NoOpinion()
}

func onSubscribe(r *subscribe.Request) subscribe.Verdict {
	switch obey(r.Subscriber) {
	case "":
		show("subscribe", millis(r.Time), num(r.Service), strconv.FormatBool(r.Review))
		showUser("subscriber", r.Subscriber)
		showUser("user", r.User)
		showGroup(r.Group)
		showSite(r.Site)
	case "until":
		if r.Review {
			return subscribe.Deny("over")
		}
		return subscribe.NoOpinion().Until(r.Time.Add(time.Hour))
	case "allow":
		return subscribe.Allow()
	case "deny":
		return subscribe.Deny(r.Subscriber.Attributes.Get("reason"))
	}
	return subscribe.NoOpinion()
}

func onContent(r *content.Request) content.Verdict {
	switch obey(r.Sender) {
	case "":
		show("content", millis(r.Time), num(r.ApplicationID), num(r.Disposition), strconv.FormatBool(r.Protected), num(r.Size), num(r.Recipients.Len()))
		show("ids", hex(r.ConversationID[:]), hex(r.MessageID[:]), hex(r.InReplyTo[:]))
		if r.ApplicationName != "" {
			show("application", r.ApplicationName)
		}
		showUser("sender", r.Sender)
		showGroup(r.Group)
		showSite(r.Site)
		for _, p := range r.Payloads {
			show("payload", num(p.Type), hex(p.Data))
		}
		for i := 0; i < r.Recipients.Len(); i++ { //nolint:intrange // Go 1.19
			showUser("recipient", r.Recipients.At(i))
		}
	case "allow":
		return content.Allow()
	case "deny":
		return content.Deny("no")
	case "reverse":
		var payloads []content.Payload
		for i := len(r.Payloads) - 1; i >= 0; i-- {
			payloads = append(payloads, r.Payloads[i])
		}
		return content.Amend("reversed", payloads, nil)
	case "drop":
		var drop []int
		for i := 0; i < r.Recipients.Len(); i++ { //nolint:intrange // Go 1.19
			if r.Recipients.At(i).Agency != r.Sender.Agency {
				drop = append(drop, i)
			}
		}
		return content.Amend("", nil, drop)
	}
	return content.NoOpinion()
}

func onFormat(r *format.Request) format.Verdict {
	switch obey(r.Recipient) {
	case "":
		show("format", millis(r.Time), num(r.Kind), r.ID, r.PLMN, r.Server, millis(r.IsolatedFrom), millis(r.IsolatedUntil))
		show("lists", strings.Join(r.Cells, ","), strings.Join(r.Bands, ","), strings.Join(r.Groups, ","), strings.Join(r.Users, ","))
		showUser("recipient", r.Recipient)
		if l := r.Location; l != nil {
			show("location", float(l.Lat), float(l.Lon), float(l.Alt), millis(l.Time), float(l.Accuracy))
		}
		for _, e := range r.Emergencies {
			show("emergency", e.User, e.Group, millis(e.Start), millis(e.End))
		}
	case "body":
		return format.Body(r.Server, []byte(r.ID))
	}
	return format.NoOpinion()
}

func show(what string, fields ...string) {
	policy.Log(policy.Info, what+" "+strings.Join(fields, "|")+"|")
}

func showUser(role string, u policy.User) {
	if u.ID != "" {
		show(role, u.ID, u.ServiceID, u.Agency, num(u.Class), strconv.FormatBool(u.Priority), pairs(u.Attributes))
	}
}

func showGroup(g policy.Group) {
	if g.ID != "" {
		show("group", g.ID, num(g.Service), pairs(g.Attributes))
	}
}

func showSite(s policy.Site) {
	show("site", num(s.Users), num(s.Calls), num(s.PriorityUsers), num(s.AgencyPriorityUsers))
}

func pairs(attributes policy.Attributes) string {
	var all []string
	for _, a := range attributes {
		all = append(all, a.Key+"="+a.Value)
	}
	return strings.Join(all, ",")
}

func num[T ~int | ~int64](n T) string { return strconv.FormatInt(int64(n), 10) }

func float(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }

func millis(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return num(t.UnixMilli())
}

// hex leaves out leading zero bytes.
func hex(b []byte) (digits string) {
	for _, c := range b {
		if c != 0 || digits != "" {
			digits += strconv.FormatInt(0x100+int64(c), 16)[1:]
		}
	}
	return digits
}

func main() {}
