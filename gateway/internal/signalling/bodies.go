package signalling

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

func targets(users []body.Ref[mc.ServiceID], groups []body.Ref[mc.GroupID]) (all []subscription.Target) {
	for _, u := range users {
		all = append(all, subscription.Target{User: u.ID})
	}
	for _, g := range groups {
		all = append(all, subscription.Target{Group: g.ID})
	}
	return all
}

func subscribeResponse(watcher mc.ServiceID, verdicts []subscription.Verdict, sameAs map[mc.ServiceID]mc.ServiceID) *body.SubscribeResponse {
	res := &body.SubscribeResponse{ID: watcher}
	for _, v := range verdicts {
		status, reason := body.Success, string(v.Reason())
		if reason != "" {
			status = body.Failure
		}
		if v.Group != "" {
			res.Groups = append(res.Groups, body.Outcome[mc.GroupID]{ID: v.Group, Status: status, Reason: reason})
		} else {
			res.Users = append(res.Users, body.Outcome[mc.ServiceID]{ID: v.User, Status: status, Reason: reason, SameAs: sameAs[v.User]})
		}
	}
	return res
}

func notifyBody(n subscription.Notification) *body.Notify {
	b := &body.Notify{ID: n.Watcher, Version: n.Version}
	for _, e := range n.Entries {
		switch {
		case e.Group != "" && e.Status == subscription.Withheld:
			b.Groups = append(b.Groups, body.GroupState{ID: e.Group, Status: body.Withheld})
		case e.Group != "":
			b.Groups = append(b.Groups, body.GroupState{ID: e.Group, Others: &e.Others})
		case e.Status == subscription.Discovered:
			b.Users = append(b.Users, body.UserState{ID: e.User, Status: body.Discovered, Address: &e.Address})
		case e.Status == subscription.NotDiscovered:
			b.Users = append(b.Users, body.UserState{ID: e.User, Status: body.NotDiscovered})
		default:
			b.Users = append(b.Users, body.UserState{ID: e.User, Status: body.Withheld})
		}
	}
	return b
}

// unacknowledged returns the targets that a notify-response leaves out. A 200 without one acknowledges all.
func unacknowledged(n subscription.Notification, res *sip.Response) (missing []subscription.Target) {
	var b body.NotifyResponse
	if len(res.Body()) == 0 || body.Unmarshal(res.Body(), &b) != nil {
		return nil
	}
	acknowledged := targets(b.Users, b.Groups)
	for _, e := range n.Entries {
		if !slices.Contains(acknowledged, e.Target) {
			missing = append(missing, e.Target)
		}
	}
	return missing
}
