package signin

import (
	"encoding/json"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/store"
)

var start = time.Date(2026, 1, 1, 10, 0, 0, 0, time.UTC)

func TestAnInvitationRunsOutWhateverTheClockDoes(t *testing.T) {
	d := directorytest.New(2)
	for _, c := range []struct {
		restart, used time.Duration // by the clock, after it was made
		works         bool
	}{
		{0, 15*time.Minute - time.Second, true},
		{0, 15 * time.Minute, false},
		{10 * time.Minute, 14 * time.Minute, true},
		{10 * time.Minute, 16 * time.Minute, false},
		{-1000 * time.Hour, -1000*time.Hour + 14*time.Minute, true},
		{-1000 * time.Hour, -1000*time.Hour + 16*time.Minute, false},
	} {
		db := store.InMemory(slog.Default())
		code := Open(start, db, d).Invite(start, 15*time.Minute, d.User("unit1"))[0]
		if _, _, err := Open(start.Add(c.restart), db, d).Redeem(start.Add(c.used), code, strings.Repeat("t", 32)); (err == nil) != c.works {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestANewInvitationCancelsTheOld(t *testing.T) {
	d := directorytest.New(2)
	table := Open(start, nil, d)
	old := table.Invite(start, time.Minute, d.User("unit1"))[0]
	table.Invite(start, time.Minute, d.User("unit1"))
	if _, _, err := table.Redeem(start, old, strings.Repeat("t", 32)); !errors.Is(err, ErrCode) {
		t.Errorf("got %v", err)
	}
}

func TestTheStoredForms(t *testing.T) {
	d, db := directorytest.New(2), store.InMemory(slog.Default())
	credentials := `"credentials":"` + d.User("unit1").Fingerprint() + `"`
	// The hashes are of 0123456789AB, and of the letter t 32 times.
	store.NewTable[string, json.RawMessage](db, "radio-invitations").Put("unit1",
		[]byte(`{"code":"4e3f5a1d81582cf9c45c5b0f43e59793f58d060cc71e7667b5b2a09e37f602a2",`+credentials+`,"made":"2026-01-01T10:00:00Z","seconds":900}`))
	store.NewTable[string, json.RawMessage](db, "radio-sessions").Put("unit1", []byte(`{"token":"8408c6d2a7b286b16d526315e5e8216cf36a7148cdbbd6e064762cd75ec5ae66",`+credentials+`}`))
	table := Open(start, db, d)
	if _, err := table.Find(strings.Repeat("t", 32)); err != nil {
		t.Error(err)
	}
	if s, _, err := table.Redeem(start, "0123-4567-89AB", strings.Repeat("u", 32)); err != nil || !s.Replaces {
		t.Errorf("got %+v and %v", s, err)
	}
}
