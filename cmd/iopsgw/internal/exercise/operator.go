package exercise

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// alarmPoll is how often expect_alarm looks.
const alarmPoll = 20 * time.Millisecond

// How a user's alarm can stand.
const (
	sounding     = "sounding"
	acknowledged = "acknowledged"
	noAlarm      = "none"
)

// operatorKinds are the steps of the site's operator. They use the gateway's API, as the console does.
var operatorKinds = []kind{
	action("acknowledge", func(s *step) mc.UserID { return s.Acknowledge }, http.MethodPost, "/emergencies/USER/acknowledge"),
	action("bar", func(s *step) mc.UserID { return s.Bar }, http.MethodPut, "/users/USER/bar"),
	action("unbar", func(s *step) mc.UserID { return s.Unbar }, http.MethodDelete, "/users/USER/bar"),
	action("remove", func(s *step) mc.UserID { return s.Remove }, http.MethodDelete, "/users/USER/registration"),
	{
		key: "clear", options: []string{"reason"},
		check: func(x *Exercise, s *step) error {
			return cmp.Or(x.checkHandset(s.Clear), api.Clearing{Reason: s.Reason}.Check())
		},
		describe: func(s *step) string { return "operator: clear " + string(s.Clear) },
		site: func(ctx context.Context, s *step, site *site) error {
			return site.call(ctx, http.MethodPost, pathOf("/emergencies/USER/clear", s.Clear), api.Clearing{Reason: s.Reason}, nil)
		},
	},
	{
		key: "expect_alarm", options: []string{"state", "within"}, site: expectAlarm,
		check: func(x *Exercise, s *step) error {
			return cmp.Or(x.checkHandset(s.ExpectAlarm), oneOf(s.alarmState(), sounding, acknowledged, noAlarm))
		},
		describe: func(s *step) string { return "operator: expect " + describeAlarm(s.ExpectAlarm, s.alarmState()) },
	},
}

func action(key string, user func(*step) mc.UserID, method, path string) kind {
	return kind{
		key:      key,
		check:    func(x *Exercise, s *step) error { return x.checkHandset(user(s)) },
		describe: func(s *step) string { return "operator: " + key + " " + string(user(s)) },
		site: func(ctx context.Context, s *step, site *site) error {
			return site.call(ctx, method, pathOf(path, user(s)), nil, nil)
		},
	}
}

func pathOf(pattern string, user mc.UserID) string {
	return strings.Replace(pattern, "USER", url.PathEscape(string(user)), 1)
}

func (s *site) call(ctx context.Context, method, path string, in, out any) error {
	if s.gateway == nil {
		return errStopped
	}
	return s.api.Call(ctx, method, path, in, out)
}

// signIn takes the gateway's address and token from the address of its console.
func signIn(console string) (*api.Client, error) {
	origin, escaped, _ := strings.Cut(console, "/#token=")
	token, err := url.QueryUnescape(escaped)
	return api.NewClient(origin, token, nil), err
}

func (s *step) alarmState() string { return cmp.Or(s.State, sounding) }

func describeAlarm(user mc.UserID, state string) string {
	if state == noAlarm {
		return "no alarm for " + string(user)
	}
	return "the alarm of " + string(user) + ", " + state
}

func expectAlarm(ctx context.Context, s *step, site *site) error {
	for seen := ""; ; {
		var all api.Emergencies
		if err := site.call(ctx, http.MethodGet, "/emergencies?limit=0", nil, &all); err != nil && ctx.Err() != nil && seen != "" {
			return &Failure{Expected: describeAlarm(s.ExpectAlarm, s.alarmState()), Happened: []string{describeAlarm(s.ExpectAlarm, seen)}}
		} else if err != nil {
			return err
		}
		if seen = stateOf(all.Alarms, s.ExpectAlarm); seen == s.alarmState() {
			return nil
		}
		time.Sleep(alarmPoll)
	}
}

func stateOf(alarms []api.Alarm, user mc.UserID) string {
	for _, a := range alarms {
		if a.User == user && a.Acknowledged != nil {
			return acknowledged
		} else if a.User == user {
			return sounding
		}
	}
	return noAlarm
}
