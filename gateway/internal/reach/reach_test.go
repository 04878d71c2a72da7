package reach_test

import (
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/reach"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

type table struct {
	reach.Table
	t         *testing.T
	now       time.Time
	hasPolicy bool
}

func (r *table) want(what string, from, to *traffic.Member, want reach.Answer) {
	r.t.Helper()
	if got := r.Check(r.now, traffic.Flow{From: from, To: to}, r.hasPolicy); got != want {
		r.t.Errorf("%s: the answer is %d, want %d", what, got, want)
	}
}

func member(n int, availability directory.Visibility) *traffic.Member {
	return &traffic.Member{Identity: dt.Voice(n), Addr: dt.Addr(n), Availability: availability}
}

func TestAWithheldUserHearsOnlyFromThoseTheyHaveChosenOrCalled(t *testing.T) {
	r := table{t: t, now: time.Unix(1e9, 0)}
	friend, stranger := member(1, directory.Visibility{}), member(2, directory.Visibility{})
	hidden := member(0, directory.Visibility{Restricted: true, Except: []mc.ServiceID{friend.ID}})
	r.want("a friend", friend, hidden, reach.Allowed)
	r.want("a stranger", stranger, hidden, reach.Refused)
	r.want("a call to the stranger", hidden, stranger, reach.Allowed)
	r.now = r.now.Add(10*time.Minute - time.Second)
	r.want("the stranger's answer", stranger, hidden, reach.Allowed)

	moved := *hidden
	moved.Addr = dt.Addr(9)
	r.want("an answer to a new address", stranger, &moved, reach.Refused)
	r.now = r.now.Add(time.Second)
	r.want("a late answer", stranger, hidden, reach.Refused)
}

func TestToWithholdEndsTheAnswersToEarlierCalls(t *testing.T) {
	r := table{t: t, now: time.Unix(1e9, 0), hasPolicy: true}
	user, other := member(0, directory.Visibility{}), member(1, directory.Visibility{})
	r.Decide(r.now, traffic.Flow{From: user, To: other}, r.Policy(), true, time.Time{})
	r.want("a call", user, other, reach.Allowed)
	r.want("its answer", other, user, reach.Allowed)
	r.want("its answer, once withheld", other, member(0, directory.Visibility{Restricted: true}), reach.Refused)
}

func TestAPluginsVerdictLastsAWhileAndNotPastItsPolicy(t *testing.T) {
	a, b := member(0, directory.Visibility{}), member(1, directory.Visibility{})
	flow := traffic.Flow{From: a, To: b}
	for _, c := range []struct {
		answer reach.Answer
		lasts  time.Duration
	}{{reach.Allowed, time.Minute}, {reach.Refused, 5 * time.Second}} {
		r := table{t: t, now: time.Unix(1e9, 0), hasPolicy: true}
		r.want("at first", a, b, reach.Undecided)
		r.Decide(r.now, flow, r.Policy(), c.answer == reach.Allowed, time.Time{})
		r.now = r.now.Add(c.lasts - 1)
		r.want("once decided", a, b, c.answer)
		r.now = r.now.Add(1)
		r.want("later", a, b, reach.Undecided)

		old := r.Policy()
		r.Decide(r.now, flow, old, c.answer == reach.Allowed, time.Time{})
		r.Invalidate()
		r.want("after a swap", a, b, reach.Undecided)
		r.Decide(r.now, flow, old, c.answer == reach.Allowed, time.Time{})
		r.want("after the old plugin's late verdict", a, b, reach.Undecided)
	}
}
