package apitoken

import (
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/gateway/internal/bounded"
	"example.com/iopsgw/internal/api"
)

func TestADiskThatHangsKeepsNoTokenAliveOrWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		s, err := Open(dir, "")
		if err != nil {
			t.Fatal(err)
		}
		lost, err := s.Add("lost", api.Admin)
		if err != nil {
			t.Fatal(err)
		}
		s.disk = bounded.NewTask(bounded.DiskLimit, func() error { time.Sleep(time.Hour); return s.save() })

		revoked := make(chan error)
		go func() { revoked <- s.Revoke("lost") }()
		synctest.Wait()
		_, lostWorks := s.Find(lost.Secret)
		if _, firstWorks := s.Find(s.First()); lostWorks || !firstWorks || <-revoked == nil {
			t.Errorf("the revoked token works: %v; the first works: %v; or else no error said that it is not stored", lostWorks, firstWorks)
		}
		if _, err := s.Add("new", api.Admin); err == nil || len(s.List()) != 1 {
			t.Errorf("a token that was not stored: %v, %v", err, s.List())
		}

		time.Sleep(3 * time.Hour)
		if again, err := Open(dir, ""); err != nil || len(again.List()) != 1 {
			t.Errorf("once the disk has caught up: %v, %v", err, again)
		}
	})
}
