package site_test

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/body"
)

func TestAnOperatorsAnswerWaitsForTheDisk(t *testing.T) {
	for name, answer := range map[string]func(*site.Site) bool{
		"acknowledge": func(s *site.Site) bool { return s.AcknowledgeEmergency(dt.User(1), "desk") },
		"clear":       func(s *site.Site) bool { return s.ClearEmergency(dt.User(1), "desk", "found") },
	} {
		synctest.Test(t, func(t *testing.T) {
			log := slog.New(slog.DiscardHandler)
			disk, err := store.Open(t.TempDir(), log) // it is never run, so it writes nothing
			if err != nil {
				t.Fatal(err)
			}
			defer disk.Close()
			s := site.New(site.Options{
				Rules: discovery.Rules{Directory: dt.New(2), Period: time.Minute}, Forwarding: new(distribution.Table),
				Policy: policy{new(rig)}, PolicyChanges: site.NewPolicyChanges(), Logger: log, Store: disk,
			})
			press := &body.EmergencyRequest{ID: dt.Voice(1).ID, Action: body.Raise, EmergencyTarget: body.EmergencyTarget{Group: dt.Fire}, Press: "a"}
			if _, err := s.Emergency(dt.User(1), press); err != nil {
				t.Fatal(err)
			}
			if found := answer(s); !found || disk.Timeouts() != 1 {
				t.Errorf("%s: found the emergency: %v; waited for the disk %d times", name, found, disk.Timeouts())
			}
		})
	}
}
